import { ACTIONS, type ActionName, type ActionSpec } from './actions.js';
import { ACCEPTED_EVERYWHERE, optionNamed, type Flags } from './options.js';
import { translate } from './translate.js';

export interface Arguments {
  action: ActionName;
  operands: string[];
  flags: Flags;
}

/** Returns what to run, or the help to print. */
export async function parseArguments(argv: readonly string[]): Promise<Arguments | { help: string }> {
  const { action: named, help, options, operands, unknownOption, unknownAction } = translate(argv);
  if (unknownOption !== undefined) throw (await import('./mistakes.js')).unknownOption(unknownOption, named);
  if (unknownAction !== undefined) throw (await import('./mistakes.js')).unknownAction(unknownAction);
  if (help) return { help: (await import('./commander.js')).helpFor(named) };
  const action = named ?? 'paste';
  const spec: ActionSpec = ACTIONS[action];

  const accepted: string[] = [...spec.options, ...ACCEPTED_EVERYWHERE];
  const misplaced = [...options.keys()].find((name) => !accepted.includes(name));
  if (misplaced) throw (await import('./mistakes.js')).misplacedOption(misplaced, action);

  // Switches and plain texts leave commander nothing to check, and loading it is a tenth of a paste's own time.
  const isPlain =
    operands.length === 0 &&
    !spec.operands?.startsWith('<') &&
    [...options.keys()].every((name) => !optionNamed(name)?.parse);
  if (isPlain) return { action, operands, flags: Object.fromEntries(options) };
  return { action, ...(await import('./commander.js')).check(action, options, operands) };
}
