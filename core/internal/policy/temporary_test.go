package policy

import (
	"strings"
	"testing"
)

func TestTemporaryNames(t *testing.T) {
	for want, names := range map[bool]string{
		true:  "A~ ~$A.docx A~RF1c4e2b7.TMP .A.swp .A.swx 4913 #A# .#A sedAb12Cd .TAX.A.x9Qm2Z A.tmp A.c.bak db-wal .goutputstream-AB12CD",
		false: "TAX.A A.BAK A.TMP .env.sample .bashrc sedition sedentary Cargo.lock # movie.swf",
	} {
		for name := range strings.FieldsSeq(names) {
			if Temporary(name) != want {
				t.Errorf("%s: got %v", name, !want)
			}
		}
	}
}
