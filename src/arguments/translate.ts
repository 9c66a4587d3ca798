// Turns Go's spellings, and actions as flags or words, into one action with its options and operands.
import { PkError } from '../../protocol/errors.js';
import { isAction, type ActionName } from './actions.js';
import { optionNamed } from './options.js';

export interface Translation {
  /** Absent if none was named. */
  action?: ActionName;
  help: boolean;
  /** By name. A switch is `true`. */
  options: Map<string, string | string[] | boolean>;
  operands: string[];
  /** The first flag that is neither an option nor an action. */
  unknownOption?: string;
  /** The word in the action's place, if it is none. */
  unknownAction?: string;
}

/** In piknik these flags beat any other action, in this order. */
const OVERRIDING: ActionName[] = ['version', 'genkeys', 'server'];

const usage = (message: string): PkError => new PkError('usage', message);

function isOn(name: string, value = 'true'): boolean {
  if (/^(?:1|t|T|true|True|TRUE)$/.test(value)) return true;
  if (/^(?:0|f|F|false|False|FALSE)$/.test(value)) return false;
  throw usage(`-${name} takes true or false after its = sign`);
}

export function translate(argv: readonly string[]): Translation {
  const rest = [...argv];
  const actionFlags = new Set<ActionName>();
  const options = new Map<string, string | string[] | boolean>();
  const words: string[] = [];
  const unknown: string[] = [];
  let help = false;

  for (let argument; (argument = rest.shift()) !== undefined && argument !== '--';) {
    const [, name, value] = /^--?([^=]+)(?:=([^]*))?$/.exec(argument) ?? [];
    if (name === undefined) {
      words.push(argument);
    } else if (name === 'help' || name === 'h') {
      help = true;
    } else if (isAction(name)) {
      if (isOn(name, value)) actionFlags.add(name);
      else actionFlags.delete(name);
    } else {
      const option = optionNamed(name);
      if (!option) {
        unknown.push(name);
        continue;
      }
      const given = option.value ? (value ?? rest.shift()) : isOn(name, value);
      if (given === undefined) throw usage(`-${name} needs a value: -${name} ${option.value}`);
      if (given === false && !option.canBeOff) options.delete(name);
      else options.set(name, option.isList ? [options.get(name) ?? [], given].flat().map(String) : given);
    }
  }

  // Beside the first of these, the second is its option and not an action.
  for (const [owner, name] of [
    ['server', 'init'],
    ['sync', 'status'],
    ['join', 'recovery'],
  ] as const)
    if ((actionFlags.has(owner) || words[0] === owner) && actionFlags.delete(name)) options.set(name, true);
  let action = chooseAction(actionFlags);
  if (!action && words[0] === 'help') help = words.shift() !== undefined;
  // Only alone: beside an action it may mean "verbose", and the action must not be dropped with exit code 0.
  const isAlone = !action && !actionFlags.has('paste') && words.every((word) => word === 'version');
  if (isAlone && unknown.length > 0 && unknown.every((name) => /^v$/i.test(name)))
    return { action: 'version', help, options, operands: rest };
  // An unknown option's value is among the words, and may come before the action.
  if (unknown.length > 0) action ??= words.find(isAction);
  const word = action ? undefined : words.shift();
  if (word !== undefined && isAction(word)) action = word;
  const unknownAction = action ? undefined : word;
  action ??= actionFlags.has('paste') ? 'paste' : undefined;
  return { action, help, options, operands: [...words, ...rest], unknownOption: unknown[0], unknownAction };
}

/** `-paste` is harmless beside any other action, so it never counts here. */
function chooseAction(flags: Set<ActionName>): ActionName | undefined {
  const overriding = OVERRIDING.find((name) => flags.has(name));
  const named = [...flags].filter((name) => name !== 'paste');
  // piknik exits 1 for this, so it is not a usage error.
  if (!overriding && named.length > 1) throw new PkError('invalid', `give only one of -${named.join(', -')}`);
  return overriding ?? named[0];
}
