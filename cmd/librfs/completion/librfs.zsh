#compdef librfs
# zsh completion for librfs. Nothing on the command line is evaluated.

_librfs() {
	local -a found described
	local word=$PREFIX directive
	[[ $compstate[quote] == \' ]] || word=${(Q)word}
	found=("${(@f)$("${${(Q)words[1]}/#\~/$HOME}" __complete "${(@Q)words[2,CURRENT-1]}" "$word" 2>/dev/null)}")
	directive=${found[-1]#:}
	[[ $directive == <-> ]] || return 1
	found[-1]=()
	[[ $word == -*=* ]] && compset -P 1 '*='

	if ((directive & 16)); then
		_files -/
	elif ((directive == 0 && ! $#found)); then
		_files
	elif [[ $found[1] == *$'\t'* ]]; then
		described=("${(@)found/$'\t'/:}")
		_describe librfs described
	elif ((directive & 2)) && [[ -z ${(M)found:#*/} ]]; then
		compadd -S '' -- $found
	else
		local result=1
		compadd -S '' -- ${(M)found:#*/} && result=0
		compadd -- ${found:#*/} && result=0
		return result
	fi
}

if [[ $funcstack[1] == _librfs ]]; then
	_librfs "$@"
else
	compdef _librfs librfs
fi
