# bash completion for librfs. Nothing on the command line is evaluated.

_librfs() {
	local line=${COMP_LINE:0:COMP_POINT} typed=$2 words=() word='' begun='' quote='' i c
	for ((i = 0; i < ${#line}; i++)); do
		c=${line:i:1}
		if [[ $c == \\ && $quote != \' ]]; then
			i=$((i + 1)) c=${line:i:1}
			[[ $c ]] || typed=${typed%\\}
			[[ $quote && $c != [\\\"\$\`] && $c ]] && word+=\\
			word+=$c begun=1
		elif [[ $c == "$quote" ]]; then
			quote=''
		elif [[ ! $quote && $c == [\'\"] ]]; then
			quote=$c begun=1
		elif [[ ! $quote && $c == [[:space:]] ]]; then
			[[ $begun ]] && words+=("$word")
			word='' begun=''
		else
			word+=$c begun=1
		fi
	done

	local found=() name rest directive
	while IFS= read -r name; do
		found+=("${name%%$'\t'*}")
	done < <("${words[0]/#\~/$HOME}" __complete "${words[@]:1}" "$word" 2>/dev/null)
	COMPREPLY=()
	((${#found[@]})) || return
	directive=${found[${#found[@]} - 1]#:}
	[[ $directive =~ ^[0-9]+$ ]] || return
	((directive & 2)) && compopt -o nospace
	((directive & 16)) && compopt -o dirnames
	((directive == 0)) && compopt -o default

	# What was typed stays, and the rest is quoted to go on from it. Readline's own
	# quoting would leave a $ alone in what is not the name of a file.
	[[ $word == -*=* ]] && word=${word#*=}
	for name in "${found[@]:0:${#found[@]}-1}"; do
		[[ $name == "$word"* ]] || continue
		name=${name:${#word}} rest=''
		for ((i = 0; i < ${#name}; i++)); do
			c=${name:i:1}
			case $quote$c in
			\'\') rest+="'\\''" ;;
			\"!) rest+='"\!"' ;;
			\"[\\\"\$\`] | [][\ \\\'\"\$\`\!\&\|\;\<\>\(\)\{\}\*\?\#\~^]) rest+=\\$c ;;
			*) rest+=$c ;;
			esac
		done
		# Readline closes the quote itself, unless the text already ends in one.
		[[ $quote && $rest == *"$quote" ]] && rest+=$quote
		COMPREPLY+=("$typed$rest")
	done
}

complete -F _librfs librfs
