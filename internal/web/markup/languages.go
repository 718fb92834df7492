package markup

import "github.com/alecthomas/chroma/v2"

// languages are tried in this order: a job may hold a program, and REXX may write a job.
var languages = []*Language{rexx, jcl, cLanguage, cobol, pli, assembler, goLanguage, java, python, shell, sql, xml}

// Patterns that several languages share.
const (
	blockComment  = `/\*[\s\S]*?(?:\*/|\z)`
	quoted        = `'[^'\n]*'|"[^"\n]*"`
	quotedEscapes = `'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*"`
)

var assembler = &Language{
	Name: "Assembler", types: "asm assemble mac macro mlc hlasm",
	signs: `^\S* +(?:CSECT|DSECT|MACRO|MEND|LTORG)\b|^\S* +(?:USING \S+,|D[CS] +\d*[ABCDFHPVXZ]|EQU +\S)`,
	lexer: lexerOf(true, func() []chroma.Rule {
		return []chroma.Rule{
			rule(`^\.?\*.*`, chroma.Comment),
			rule(`(?<=^[^*\n].{70}\S\n) {15}`, chroma.Text), // A continued statement has no operation.
			rule(`^([^\s]*)( +)([^\s]+)( *)`, chroma.NameLabel, chroma.Text, chroma.Keyword, chroma.Text),
			rule(`[LTKNISO]'(?=[&A-Z*])`, chroma.Text), // an attribute, and no string
			rule(`=?\d*(?:[A-Z]{1,2}\d*)?'[^'\n]*'`, chroma.String),
			rule(`&[\w$#@]+`, chroma.NameVariable),
			rule(`(?<=\S) +\S.*`, chroma.Comment), // The first blank ends the operands.
		}
	}),
}

var jcl = &Language{
	Name: "JCL", types: "jcl job",
	signs: `^//\S* +(?:JOB|EXEC|DD|PROC|DLBL|LIBDEF|ASSGN|OPTION|SETPARM)\b|^\* \$\$ JOB`,
	lexer: lexerOf(false, func() []chroma.Rule {
		return []chroma.Rule{
			rule(`^\* \$\$ +\w+|^/[*&+.](?= |$)`, chroma.Keyword),
			rule(`^(?://)?\*.*`, chroma.Comment),
			rule(`^(//)(\S*)( +)([A-Z]+)(?= |$)`, chroma.Text, chroma.NameLabel, chroma.Text, chroma.Keyword),
			rule(`'[^'\n]*'`, chroma.String),
			rule(`&+[\w$#@]+`, chroma.NameVariable),
			rule(`[A-Z]+(?==)`, chroma.Number),
		}
	}),
}

var cobol = &Language{
	Name: "COBOL", types: "cbl cob cobol cpy",
	signs: `(?i)^.{6} +(?:(?:IDENTIFICATION|ID|PROCEDURE) +DIVISION|\d\d +\S+ +PIC(?:TURE)? )`,
	lexer: lexerOf(true, func() []chroma.Rule {
		return []chroma.Rule{
			rule(`^.{6}[*/].*|\*>.*|^\d{6}`, chroma.Comment),
			rule(quoted, chroma.String),
			rule(`(PIC(?:TURE)?)( +)(\S*[^\s.])`, chroma.Keyword, chroma.Text, chroma.String),
			rule(`(?:END|WORKING|LOCAL|PROGRAM|FILE|INPUT)-(?:IF|PERFORM|EVALUATE|READ|EXEC|CALL|COMPUTE|`+
				`STRING|SEARCH|STORAGE|ID|CONTROL|OUTPUT)\b|COMP-\d`, chroma.Keyword),
			rule(`\w+(?:-\w+)+`, chroma.Text),
			keywords(`ACCEPT ADD AND ASSIGN AT BY CALL CLOSE COMP COMPUTE CONFIGURATION CONTINUE COPY DATA DELETE
				DISPLAY DIVIDE DIVISION ELSE END ENVIRONMENT EQUAL EVALUATE EXEC EXIT FD FILE FILLER FROM GIVING GO
				GOBACK IDENTIFICATION IF INITIALIZE INPUT INSPECT INTO IS LINKAGE MOVE MULTIPLY NOT OCCURS OF OPEN OR
				OTHER OUTPUT PERFORM PROCEDURE READ REDEFINES REWRITE ROUNDED RUN SEARCH SECTION SELECT SET SPACES
				STOP STRING SUBTRACT THEN THRU TIMES TO UNSTRING UNTIL USAGE USING VALUE VARYING WHEN WRITE ZERO ZEROS`),
		}
	}),
}

var rexx = &Language{
	Name: "REXX", types: "rexx rex exec",
	signs: `(?i)\A\s*/\*.*\bREXX\b|\A\s*/\*[\s\S]*^\s*(?:parse +(?:upper|arg|var|value|pull)|say +['"]|arg +\w|address +\w)`,
	lexer: lexerOf(true, func() []chroma.Rule {
		return []chroma.Rule{
			rule(blockComment, chroma.Comment),
			rule(quoted, chroma.String),
			rule(`[\w$#@.!?]+(?=:)`, chroma.NameLabel),
			rule(`[A-Z]\w*(?=\()`, chroma.Number),
			rule(`[A-Z]\w*\.[\w.]*`, chroma.Text),
			keywords(`ADDRESS ARG BY CALL DO DROP ELSE END EXIT EXPOSE FOREVER IF INTERPRET ITERATE LEAVE NOP NUMERIC
				OTHERWISE PARSE PROCEDURE PULL PUSH QUEUE RETURN SAY SELECT SIGNAL THEN TO TRACE UNTIL UPPER VALUE VAR
				WHEN WHILE WITH`),
		}
	}),
}

var pli = &Language{
	Name: "PL/I", types: "pli pl1",
	signs: `(?i)\bPROC(?:EDURE)?\b.*\bOPTIONS *\(|^\s+(?:DCL|DECLARE) .*\b(?:FIXED|CHAR|BIT)\b`,
	lexer: lexerOf(true, func() []chroma.Rule {
		return []chroma.Rule{
			rule(blockComment, chroma.Comment),
			rule(quoted, chroma.String),
			rule(`[\w$#@]+(?=:)`, chroma.NameLabel),
			keywords(`ALLOCATE BASED BEGIN BIN BINARY BIT BUILTIN BY CALL CHAR CHARACTER CLOSE DCL DEC DECIMAL DECLARE
				DO EDIT ELSE END ENTRY FILE FIXED FLOAT FREE GET GO GOTO IF INCLUDE INIT LEAVE LIST ON OPEN OPTIONS
				OTHERWISE PIC POINTER PROC PROCEDURE PUT READ RETURN RETURNS SELECT SKIP STATIC THEN TO UNTIL VARYING
				WHEN WHILE WRITE`),
		}
	}),
}

// withBraces returns the lexer of a language that looks like C.
func withBraces(words string) func() chroma.Lexer {
	return lexerOf(false, func() []chroma.Rule {
		return []chroma.Rule{
			rule(blockComment+`|//.*`, chroma.Comment),
			rule(quotedEscapes+"|`[^`]*`", chroma.String),
			rule(`^ *# *\w+`, chroma.Keyword),
			keywords(`break case const continue default else for goto if return switch ` + words),
			rule(`[A-Za-z_]\w*(?=\()`, chroma.NameLabel),
		}
	})
}

var cLanguage = &Language{
	Name: "C", types: "cc cpp cxx hpp", signs: `^ *# *(?:include *[<"]|pragma |ifndef )`,
	lexer: withBraces(`bool char class do double enum extern float inline int long namespace short signed sizeof
		static struct template typedef union unsigned void volatile while`),
}

var goLanguage = &Language{
	Name: "Go", types: "go",
	lexer: withBraces(`chan defer fallthrough false func go import interface map nil package range select struct true
		type var`),
}

var java = &Language{
	Name: "Java or JavaScript", types: "java js ts json",
	lexer: withBraces(`abstract async await boolean catch class do export extends false final finally function
		implements import int interface let long new null package private protected public static this throw throws
		true try var void while`),
}

var python = &Language{
	Name: "Python", types: "py", signs: `\A#!.*python`,
	lexer: lexerOf(false, func() []chroma.Rule {
		return []chroma.Rule{
			rule(`#.*`, chroma.Comment),
			rule(`"""[\s\S]*?"""|'''[\s\S]*?'''|`+quotedEscapes, chroma.String),
			keywords(`False None True and as assert async await break class continue def del elif else except finally
				for from global if import in is lambda not or pass raise return try while with yield`),
			rule(`[A-Za-z_]\w*(?=\()`, chroma.NameLabel),
		}
	}),
}

var shell = &Language{
	Name: "Shell", types: "sh bash", signs: `\A#!.*sh\b`,
	lexer: lexerOf(false, func() []chroma.Rule {
		return []chroma.Rule{
			rule(`(?<!\S)#.*`, chroma.Comment),
			rule(`'[^'\n]*'|"(?:[^"\\\n]|\\.)*"`, chroma.String),
			rule(`\$\w+|\$\{[^}\n]*\}`, chroma.NameVariable),
			keywords(`case do done elif else esac exit export fi for function if in local return then until while`),
		}
	}),
}

var sql = &Language{
	Name: "SQL", types: "sql ddl",
	lexer: lexerOf(true, func() []chroma.Rule {
		return []chroma.Rule{
			rule(blockComment+`|--.*`, chroma.Comment),
			rule(quoted, chroma.String),
			keywords(`ALTER AND AS BY COMMIT CREATE DELETE DISTINCT DROP FROM GRANT GROUP HAVING IN INDEX INSERT INTO IS
				JOIN KEY LEFT LIKE NOT NULL ON OR ORDER PRIMARY SELECT SET TABLE UNION UPDATE VALUES VIEW WHERE`),
		}
	}),
}

var xml = &Language{
	Name: "XML", types: "xml html htm svg", signs: `\A<\?xml`,
	lexer: lexerOf(false, func() []chroma.Rule {
		return []chroma.Rule{
			rule(`<!--[\s\S]*?(?:-->|\z)`, chroma.Comment),
			rule(`(<[/?!]?)([\w:.-]+)`, chroma.Text, chroma.Keyword),
			rule(`([\w:-]+)(=)(`+quoted+`)`, chroma.NameLabel, chroma.Text, chroma.String),
		}
	}),
}
