package xmit

import (
	"encoding/binary"
	"errors"
)

// The keys of text units.
const (
	keyName            = 0x0002 // a value for each qualifier
	keyDirectoryBlocks = 0x000C
	keyMessage         = 0x0028
	keyBLKSIZE         = 0x0030
	keyDSORG           = 0x003C
	keyLRECL           = 0x0042
	keyRECFM           = 0x0049
	keyToNode          = 0x1001
	keyToUser          = 0x1002
	keyFromNode        = 0x1011
	keyFromUser        = 0x1012
	keyTime            = 0x1024
	keyProgram         = 0x1028
	keySize            = 0x102C
	keyFiles           = 0x102F
)

// Values of keyDSORG.
const (
	sequential  = 0x4000
	partitioned = 0x0200
	vsam        = 0x0008
)

const timeLayout = "20060102150405"

var (
	be = binary.BigEndian

	errUnits = errors.New("a control record is damaged")
)

// units are the fields of a control record: for each key, a list of values.
type units map[uint16][][]byte

// parseUnits returns units whose values are parts of data.
func parseUnits(data []byte) (units, error) {
	u := units{}
	for len(data) >= 4 {
		key, count := be.Uint16(data), be.Uint16(data[2:])
		data = data[4:]
		var values [][]byte
		for range count {
			if len(data) < 2 || len(data) < 2+int(be.Uint16(data)) {
				return u, errUnits
			}
			end := 2 + int(be.Uint16(data))
			values, data = append(values, data[2:end]), data[end:]
		}
		u[key] = values
	}
	return u, nil
}

// value returns the first value of a key, or nothing.
func (u units) value(key uint16) []byte {
	if len(u[key]) == 0 {
		return nil
	}
	return u[key][0]
}

// number returns a value of any width as a number below 2³¹.
func (u units) number(key uint16) int {
	var n uint32
	for _, b := range u.value(key) {
		n = n<<8 | uint32(b)
	}
	return int(n &^ (1 << 31))
}

func appendUnit(dst []byte, key uint16, values ...[]byte) []byte {
	dst = be.AppendUint16(be.AppendUint16(dst, key), uint16(len(values)))
	for _, value := range values {
		dst = append(be.AppendUint16(dst, uint16(len(value))), value...)
	}
	return dst
}

func appendNumber(dst []byte, key uint16, width int, n int64) []byte {
	return appendUnit(dst, key, be.AppendUint64(nil, uint64(n))[8-width:])
}
