import { ACTION_WORDS, COMPLETIONS, FILE_OPTIONS, PLAIN_ALIASES } from './words.js';

const quote = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;

const completions = COMPLETIONS.flatMap(({ action, summary, options, takesFiles }) => [
  `complete -c pk -f -n 'not __fish_seen_subcommand_from ${ACTION_WORDS.join(' ')}' -a ${action} -d ${quote(summary)}`,
  // Beside an option, -f would be about that option's value alone.
  ...(takesFiles ? [] : [`complete -c pk -f -n '__fish_seen_subcommand_from ${action}'`]),
  `complete -c pk -n '__fish_seen_subcommand_from ${action}' ${options.map((name) => `-o ${name.slice(1)}`).join(' ')}`,
]);

export const FISH = `${PLAIN_ALIASES.map(([name, action]) => `function ${name} --wraps 'pk ${action}'; pk ${action} $argv; end`).join('\n')}
function pko; printf '%s\\n' "$argv" | pk copy; end
function pkf; pk copy < $argv[1]; end
function pkz; pk copy $argv < /dev/null; end
function pkfr; set -q argv[1]; or set argv .; tar -czvf - -- $argv[1] | pk copy; end
function pkpr; pk paste $argv | tar -xzpvf -; end
${completions.join('\n')}
complete -c pk -F -n 'contains -- (commandline -opc)[-1] ${FILE_OPTIONS.join(' ')}'
`;
