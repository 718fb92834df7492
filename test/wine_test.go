//go:build linux

package test

import (
	"flag"
	"path/filepath"
	"testing"
)

var wine = flag.Bool("wine", false, "package the Windows binary, and run it under Wine")

func TestWindowsUnderWine(t *testing.T) {
	if !*wine {
		t.Skip("it runs with -wine")
	}
	needTools(t, "wine", "curl", "unzip")
	project, err := filepath.Abs("..")
	w := newWorld(t)
	w.must(err)
	w.sh(`unzip -qj "$(` + project + `/scripts/package.sh windows-amd64 .)" '*/librfs.exe'`)
	const underWine = `
		export WINEPREFIX=$PWD/wine WINEDEBUG=-all WINEDLLOVERRIDES=mscoree,mshtml= LIBRFS_STORE=store
		win() { wine librfs.exe "$@"; }
		`
	w.sh(underWine + `mkdir wine; wineserver -p </dev/null &>/dev/null; wineboot -i </dev/null &>/dev/null`)
	t.Cleanup(func() { w.sh(underWine + `wineserver -k; wineserver -w`) })

	w.wantOutput(underWine+`
		mkdir -p src/inc; echo 'RATE DC F"5"' > src/TAX.A; head -c 1000000 /dev/urandom > src/inc/DATA.BIN
		win import src PROD/PAYROLL >/dev/null; sed -i s/5/7/ src/TAX.A; win import 'src\TAX.A' PROD/PAYROLL >/dev/null
		win cat PROD/PAYROLL/TAX.A; win cat --version 1 PROD/PAYROLL/TAX.A
		win export PROD/PAYROLL back >/dev/null; diff -r src back
		win check PROD >/dev/null; librfs check PROD >/dev/null`, "RATE DC F\"7\"\nRATE DC F\"5\"\n")
	w.wantOutput(underWine+`
		printf '%s\r\n' 'DEFINE SUBLIB=PROD.JOBS' 'ACCESS SUBLIB=PROD.JOBS' 'CATALOG RUN.PROC' '// EXEC TAX' '/+' \
			'BACKUP SUBLIB=PROD.JOBS TAPE=SYS005' > deck
		win libr --tape SYS005=jobs.aws deck >/dev/null
		win cat --archive jobs.aws PROD/JOBS/RUN.PROC
		tape=`+project+`/../shared/samples/tapes/RFSLIB.AWS
		win ls --archive "Z:$tape" PRD2/RFSLIB | wc -l
		win import "Z:$tape" PRD2 >/dev/null
		cmp <(win cat PRD2/RFSLIB/LIBRC.PROC) <(librfs cat --archive $tape PRD2/RFSLIB/LIBRC.PROC)`, "// EXEC TAX\n56\n")
	w.wantOutput(underWine+`
		mkfifo address; win serve --listen 127.0.0.1:0 </dev/null >address 2>log &
		read -r line < address; `+webClient(`'"$line"'`)+`
		web /browse/PROD/PAYROLL/TAX.A | grep -o 'saved version 2'
		echo uploaded > NEW.A; web /upload/PROD/PAYROLL -F file=@NEW.A
		win cat PROD/PAYROLL/NEW.A
		echo imported > NEW.A; win import NEW.A PROD/PAYROLL >/dev/null; web /raw/PROD/PAYROLL/NEW.A
		web /download/PROD/PAYROLL -o all.zip; unzip -p all.zip PAYROLL/inc/DATA.BIN | cmp - src/inc/DATA.BIN
		cat log`, "saved version 2\nuploaded\nimported\n")
}
