// What is said about a line that pk cannot run: the fault, and the likeliest thing that was meant.
import { PkError } from '../../protocol/errors.js';
import { looksLikeLink } from '../../protocol/links/address.js';
import { ACTIONS, type ActionName, type ActionSpec } from './actions.js';
import { closest } from './closest.js';
import type { OptionName } from './options.js';

/** What other programs call the same things. */
const OTHER_NAMES = new Map<string, ActionName | OptionName>([
  ['f', 'force'],
  ['q', 'quiet'],
  ['y', 'yes'],
  ['out', 'o'],
  ['output', 'o'],
  ['ls', 'list'],
  ['rm', 'clear'],
  ['get', 'paste'],
  ['put', 'copy'],
  ['share', 'send'],
  ['upload', 'send'],
  ['download', 'receive'],
  ['fetch', 'receive'],
  ['recv', 'receive'],
  ['pair', 'invite'],
  ['add', 'invite'],
  ['connect', 'join'],
  ['remove', 'revoke'],
  ['unpair', 'revoke'],
  ['setup', 'invite'],
  ['relay', 'server'],
  ['ignore', 'exclude'],
  ['expire', 'ttl'],
  ['expires', 'ttl'],
]);

const FOR_A_PASTE =
  'Name a file or folder to write with -o PATH, an older clip with -item N, or a channel with -channel NAME';

/** What an operand was probably meant as, for an action that takes no more. */
const FOR_OPERANDS: Partial<Record<ActionName, string>> = {
  paste: FOR_A_PASTE,
  move: FOR_A_PASTE,
  pull: 'Name a file to write with -o PATH, a label with -cid LABEL, or a channel with -channel NAME',
  history: 'Look for a text with -search TEXT, or name a channel with -channel NAME',
  pick: 'Start with a search by -search TEXT, or name a channel with -channel NAME',
  list: "For one channel's clips, run `pk history -channel NAME`",
  clear: 'Name one clip with -item N, or a channel with -channel NAME',
  watch: "Give a command with -exec 'COMMAND', or name a channel with -channel NAME",
  sync: 'Name a channel with -channel NAME, or a folder of screenshots with -folder DIR',
  ui: 'Give the address to serve on with -listen ADDR',
  init: "Give the relay's address with -connect ADDR, or the file to write with -config FILE",
  server: 'Give an address with -listen ADDR or a file with -config FILE, or make keys first with -init',
  invite: "It needs no name. Give the relay's address with -connect ADDR, or use a code with `pk join`",
  request: 'It needs no name. Give its limits with -ttl TIME and -maxlen SIZE',
  links: 'Delete one with -delete ID, or take what a request has brought with `pk receive ID`',
  devices: 'It lists them all. `pk revoke NAME` removes one',
  revoke: 'It removes one device at a time. Put a name that has spaces in quotes',
  recovery: 'It prints a new sheet. To use one, run `pk join -recovery`',
  rotate: 'It removes nobody. `pk revoke NAME` does',
  status: "Give the relay's address with -connect ADDR",
  grant: 'Give the rights with -allow RIGHTS, and put a name that has spaces in quotes',
};

const helpOf = (action?: ActionName): string => `See \`pk ${action ? `${action} ` : ''}-help\``;

export const misuse = (message: string, action?: ActionName, advice = helpOf(action)): PkError =>
  new PkError('usage', message, { advice });

function meant(typed: string, names: string[]): string | undefined {
  const other = OTHER_NAMES.get(typed.toLowerCase());
  return other && names.includes(other) ? other : closest(typed, names);
}

/** With no action named, the flag may have been meant as one. */
export function unknownOption(name: string, action: ActionName | undefined): PkError {
  const { options }: ActionSpec = ACTIONS[action ?? 'paste'];
  const close = meant(name, [...options, 'help', ...(action ? [] : Object.keys(ACTIONS))]);
  return misuse(`unknown option -${name}${close ? `. Did you mean -${close}?` : ''}`, action);
}

export function unknownAction(word: string): PkError {
  // It is not repeated, since it may hold a secret.
  if (looksLikeLink(word))
    return misuse('a link is no action', 'receive', 'To fetch what it holds, run `pk receive -o . LINK`');
  if (/:\/\/|#|^\d+-\w+-/.test(word))
    return misuse(
      'an address or a code is no action',
      'join',
      'To take an invitation, run `pk join ADDR CODE`',
    );
  const close = meant(word, [...Object.keys(ACTIONS), 'help']);
  if (close) return misuse(`unknown action ${word}. Did you mean ${close}?`);
  const advice = `Send a file with \`pk copy PATH\`, or write one with \`pk paste -o PATH\`. ${helpOf()}`;
  return misuse(`unknown action ${word}`, undefined, advice);
}

export function misplacedOption(name: string, action: ActionName): PkError {
  const advice = action === 'join' && name === 'connect' ? 'It is `pk join ADDR CODE`' : undefined;
  return misuse(`-${name} does not apply to ${action}`, action, advice);
}

export function tooManyOperands(action: ActionName): PkError {
  const { operands = 'none' }: ActionSpec = ACTIONS[action];
  return misuse(`too many operands: ${action} takes ${operands}`, action, FOR_OPERANDS[action]);
}
