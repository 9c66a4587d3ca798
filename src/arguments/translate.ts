// Turns Go's spellings, and actions as flags or words, into one action and arguments that commander reads.
import { closestMatch } from 'leven';
import { PkError } from '../../protocol/errors.js';
import { ACTIONS, isAction, type ActionName } from './actions.js';
import { optionNamed, OPTIONS } from './options.js';

export interface Translation {
  /** Absent if none was named. */
  action?: ActionName;
  help: boolean;
  /** By name. A switch is `true`. */
  options: Map<string, string | true>;
  operands: string[];
}

/** In piknik these flags beat any other action, in this order. */
const OVERRIDING: ActionName[] = ['version', 'genkeys', 'server'];

const usage = (message: string): PkError => new PkError('usage', message);

function unknown(kind: string, prefix: string, name: string, known: string[]): PkError {
  const close = closestMatch(name.slice(0, 32), known, { maxDistance: 2 });
  return usage(`unknown ${kind} ${prefix}${name}${close ? `. Did you mean ${prefix}${close}?` : ''}`);
}

function isOn(name: string, value = 'true'): boolean {
  if (/^(?:1|t|T|true|True|TRUE)$/.test(value)) return true;
  if (/^(?:0|f|F|false|False|FALSE)$/.test(value)) return false;
  throw usage(`-${name} takes true or false after its = sign`);
}

export function translate(argv: readonly string[]): Translation {
  const rest = [...argv];
  const actionFlags = new Set<ActionName>();
  const options = new Map<string, string | true>();
  const words: string[] = [];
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
      if (!option) throw unknown('option', '-', name, [...Object.keys(OPTIONS), ...Object.keys(ACTIONS)]);
      const given = option.value ? (value ?? rest.shift()) : isOn(name, value);
      if (given === undefined) throw usage(`-${name} needs a value: -${name} ${option.value}`);
      if (given === false) options.delete(name);
      else options.set(name, given);
    }
  }

  // Beside the server, -init is its option and not an action.
  if ((actionFlags.has('server') || words[0] === 'server') && actionFlags.delete('init'))
    options.set('init', true);
  let action = chooseAction(actionFlags);
  if (!action && words[0] === 'help') help = words.shift() !== undefined;
  const word = action ? undefined : words.shift();
  if (word !== undefined) {
    if (!isAction(word)) throw unknown('action', '', word, Object.keys(ACTIONS));
    action = word;
  }
  action ??= actionFlags.has('paste') ? 'paste' : undefined;
  return { action, help, options, operands: [...words, ...rest] };
}

/** `-paste` is harmless beside any other action, so it never counts here. */
function chooseAction(flags: Set<ActionName>): ActionName | undefined {
  const overriding = OVERRIDING.find((name) => flags.has(name));
  const named = [...flags].filter((name) => name !== 'paste');
  // piknik exits 1 for this, so it is not a usage error.
  if (!overriding && named.length > 1) throw new PkError('invalid', `give only one of -${named.join(', -')}`);
  return overriding ?? named[0];
}
