import { ACTION_WORDS, COMPLETIONS, PLAIN_ALIASES } from './words.js';

// Functions, which scripts can use too. With `function`, an alias of the same name cannot garble the definition.
const FUNCTIONS = `unalias pko pkf pkz pkfr pkpr ${PLAIN_ALIASES.map(([name]) => name).join(' ')} 2>/dev/null || true
${PLAIN_ALIASES.map(([name, action]) => `function ${name} { pk ${action} "$@"; }`).join('\n')}
function pko { printf '%s\\n' "$*" | pk copy; }
function pkf { pk copy < "\${1:?usage: pkf FILE}"; }
function pkz { pk copy "$@" < /dev/null; }
function pkfr { tar -czvf - -- "\${1:-.}" | pk copy; }
function pkpr { pk paste "$@" | tar -xzpvf -; }
`;

const optionsByAction = (assign: (options: string) => string): string =>
  COMPLETIONS.map(
    ({ action, options }) => `      ${action}|-${action}) ${assign(options.join(' '))} ;;`,
  ).join('\n');

const FIRST_FLAGS = [...ACTION_WORDS, 'config', 'help'].map((word) => `-${word}`).join(' ');

export const BASH = `${FUNCTIONS}
function _pk {
  local word options= current=\${COMP_WORDS[COMP_CWORD]}
  for word in "\${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    case $word in
${optionsByAction((options) => `options=\${options:-'${options}'}`)}
    esac
  done
  COMPREPLY=()
  if [[ $current == -* ]]; then
    COMPREPLY=($(compgen -W "\${options:-${FIRST_FLAGS}}" -- "$current"))
  elif [[ -z $options ]]; then
    COMPREPLY=($(compgen -W '${ACTION_WORDS.join(' ')}' -- "$current"))
  fi
}
complete -o default -F _pk pk
`;

export const ZSH = `${FUNCTIONS}
function _pk {
  local word
  local -a offered
  for word in \${words[2,CURRENT-1]}; do
    case $word in
${optionsByAction((options) => `offered=(${options}); break`)}
    esac
  done
  if [[ $PREFIX == -* ]]; then
    (( $#offered )) || offered=(${FIRST_FLAGS})
    compadd -- $offered
  elif (( $#offered )); then
    _files
  else
    compadd -- ${ACTION_WORDS.join(' ')} || _files
  fi
}
(( $+functions[compdef] )) || { autoload -Uz compinit && compinit -i }
compdef _pk pk
`;
