# fish completion for librfs. Nothing on the command line is evaluated.

function __librfs_complete
    set -l words (commandline -opc)
    set -l typed (commandline -ct)
    set -l word (string unescape -- "$typed")
    set -l program (string replace -r '^~' -- $HOME $words[1])
    set -e words[1]
    set -l found ($program __complete $words "$word" 2>/dev/null)
    set -l flag (string match -r -- '^-[^=]*=' "$word")
    set -l value (string replace -r -- '^-[^=]*=' '' "$typed")
    switch "$found[-1]"
        case :16
            set found (__fish_complete_directories "$value" '')
        case :0
            set -e found[-1]
            set -q found[1]; or set found (__fish_complete_path "$value")
        case '*'
            set -e found[-1]
    end
    string join -- \n "$flag"$found
end

complete -c librfs -e
complete -c librfs -f -a '(__librfs_complete)'
