# Bash completion for io2mqtt and io2mqtt-sim. The options come from --help, so they cannot fall behind.

_io2mqtt() {
  local program=$1 word=$2 previous=$3 words='' command=()
  [[ $word != -* ]] || previous=
  case $previous in
    --config | -c | --meter | --profile | --serial | --out | --password-file | --ca-file | import)
      compopt -o filenames 2>/dev/null
      mapfile -t COMPREPLY < <(compgen -f -- "$word")
      return
      ;;
  esac
  if [[ $program == *-sim || $previous == models || $previous == --model ]]; then
    words=$("${program%-sim}" models 2>/dev/null | awk 'NR > 1 { print $1 }')
    [[ $program == *-sim ]] || command=("${COMP_WORDS[1]}")
  elif ((COMP_CWORD == 1)); then
    words='setup run check probe scan read status models import'
  else
    command=("${COMP_WORDS[1]}")
    [[ ${command[0]} == read && $COMP_CWORD == 3 ]] && words='coil discrete holding input'
    [[ $word == /* ]] && words=$(compgen -f -- "$word") && compopt -o filenames 2>/dev/null
  fi
  if [[ $word == -* ]]; then
    words=$("$program" "${command[@]}" --help 2>/dev/null | sed -nE 's/^ +(-.,)? ?(--[a-z-]+).*/\2/p')
  fi
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$word")
}

complete -F _io2mqtt io2mqtt io2mqtt-sim
