import { ACTION_WORDS, COMPLETIONS, FILE_OPTIONS, PLAIN_ALIASES } from './words.js';

// Functions, which scripts can use too. With `function`, an alias of the same name cannot garble the definition.
const FUNCTIONS = `unalias pko pkf pkz pkfr pkpr ${PLAIN_ALIASES.map(([name]) => name).join(' ')} 2>/dev/null || true
${PLAIN_ALIASES.map(([name, action]) => `function ${name} { pk ${action} "$@"; }`).join('\n')}
function pko { printf '%s\\n' "$*" | pk copy; }
function pkf { pk copy < "\${1:?usage: pkf FILE}"; }
function pkz { pk copy "$@" < /dev/null; }
function pkfr { tar -czvf - -- "\${1:-.}" | pk copy; }
function pkpr { pk paste "$@" | tar -xzpvf -; }
`;

const byAction = (variable: (options: string) => string): string =>
  COMPLETIONS.map(
    ({ action, options, takesFiles }) =>
      `      ${action}|-${action}) ${variable(options.join(' '))}${takesFiles ? ' files=1' : ''}; break ;;`,
  ).join('\n');

const BEFORE_A_FILE = FILE_OPTIONS.flatMap((name) => [name, `-${name}`]).join('|');

const FIRST_FLAGS = [...ACTION_WORDS, 'config', 'help'].map((word) => `-${word}`).join(' ');

export const BASH = `${FUNCTIONS}
function _pk {
  local word options= files= current=\${COMP_WORDS[COMP_CWORD]}
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    case $word in
${byAction((options) => `options='${options}'`)}
    esac
  done
  word=\${COMP_WORDS[COMP_CWORD-1]}
  [[ $word == = ]] && word=\${COMP_WORDS[COMP_CWORD-2]}
  case $word in ${BEFORE_A_FILE}) options=- files=1 ;; esac
  COMPREPLY=()
  if [[ $current == -* ]]; then
    COMPREPLY=($(compgen -W "\${options:-${FIRST_FLAGS}}" -- "$current"))
  elif [[ -z $options ]]; then
    COMPREPLY=($(compgen -W '${ACTION_WORDS.join(' ')}' -- "$current"))
  elif [[ -z $files ]]; then
    # The bash of macOS has no compopt, and offers files.
    compopt +o default 2>/dev/null
  fi
}
complete -o default -F _pk pk
`;

export const ZSH = `${FUNCTIONS}
function _pk {
  local word files
  local -a offered
  for word in \${words[2,CURRENT-1]}; do
    case $word in
${byAction((options) => `offered=(${options})`)}
    esac
  done
  if [[ $PREFIX == -* ]]; then
    (( $#offered )) || offered=(${FIRST_FLAGS})
    compadd -- $offered
  elif [[ -n $files || \${words[CURRENT-1]} == (${BEFORE_A_FILE}) ]]; then
    _files
  elif (( ! $#offered )); then
    compadd -- ${ACTION_WORDS.join(' ')}
  fi
}
(( $+functions[compdef] )) || { autoload -Uz compinit && compinit -i }
compdef _pk pk
`;
