package label

import (
	"strings"
	"testing"
)

func TestResolve(t *testing.T) {
	for _, c := range []struct{ convention, taken, name, prefix, base, want string }{
		{None, "", "", "", "", "V001"},
		{None, "V999", "", "", "V999", "V1000"},
		{None, "R9 V001", "", "", "R9", "R10"},
		{None, "", "gold", "", "", "gold"},
		{None, "gold", "gold", "", "", "there is a version gold already"},
		{None, "", "12", "", "", "not digits alone"},
		{None, "", "a/b", "", "", "cannot name"},
		{Sequence, "V001 V009", "", "", "V001", "V010"},
		{Sequence, "V999", "", "", "", "no number is left"},
		{Sequence, "V005", "V003", "", "", "lower than V005"},
		{Sequence, "", "V1", "", "", "does not follow the example"},
		{Sequence, "", "", "T", "", "does not follow the example"},
		{MultiSequence, "V004 T001 TX007", "", "T", "V004", "T002"},
		{MultiSequence, "V004 T001", "", "", "T001", "T002"},
		{MultiSequence, "V004", "", "NEW", "", "NEW001"},
		{MultiSequence, "", "", "A1", "", "ends in a digit"},
		{Tree, "", "", "", "", "001.001"},
		{Tree, "001.001 001.002", "", "", "", "001.003"},
		{Tree, "001.001", "2.3", "", "", "002.003"},
		{Tree, "001.001 001.002", "", "", "001.001", "001.001.001.001"},
		{Tree, "001.001 001.002 001.001.001.001", "", "", "001.001", "001.001.002.001"},
		{Tree, "001.001 001.002 001.001.001.001", "", "", "001.001.001.001", "001.001.001.002"},
		{Tree, "001.001", "1.5.1.1", "", "", "would branch from 001.005"},
		{Tree, "", "V1", "", "", "no name in a tree"},
	} {
		got, err := Request{c.convention, "V001", strings.Fields(c.taken), c.name, c.prefix, c.base}.Resolve()
		if err == nil && got != c.want ||
			err != nil && (!strings.Contains(c.want, " ") || !strings.Contains(err.Error(), c.want)) {
			t.Errorf("%+v: got %q, %v", c, got, err)
		}
	}
}

func TestHighestComparesNumbers(t *testing.T) {
	names := []string{"V9", "V10", "T11", "V009"}
	if all, some := Highest(names, ""), Highest(names, "T"); all != "V10" || some != "T11" {
		t.Errorf("got %s and %s", all, some)
	}
}
