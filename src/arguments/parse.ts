import { describe } from '../../protocol/errors.js';
import { ACTIONS, type ActionName, type ActionSpec } from './actions.js';
import { ACCEPTED_EVERYWHERE, optionNamed, type Flags } from './options.js';
import { translate } from './translate.js';

export interface Arguments {
  action: ActionName;
  operands: string[];
  flags: Flags;
}

const mistakes = (): Promise<typeof import('./mistakes.js')> => import('./mistakes.js');

/** Returns what to run, or the help to print. */
export async function parseArguments(argv: readonly string[]): Promise<Arguments | { help: string }> {
  const { action: named, help, options, operands, unknownOption, unknownAction } = translate(argv);
  if (unknownOption !== undefined) throw (await mistakes()).unknownOption(unknownOption, named);
  if (unknownAction !== undefined) throw (await mistakes()).unknownAction(unknownAction);
  if (help) {
    const { helpFor } = await import('./help.js');
    return { help: helpFor(named) };
  }
  const action = named ?? 'paste';
  const spec: ActionSpec = ACTIONS[action];

  const accepted: string[] = [...spec.options, ...ACCEPTED_EVERYWHERE];
  const misplaced = [...options.keys()].find((name) => !accepted.includes(name));
  if (misplaced) throw (await mistakes()).misplacedOption(misplaced, action);

  const flags: Record<string, unknown> = {};
  for (const [name, given] of options) flags[name] = await valueOf(name, given, action);
  const wanted = spec.operands?.split(' ') ?? [];
  const missing = wanted.slice(operands.length).find((each) => each.startsWith('<'));
  if (missing) throw (await mistakes()).misuse(`missing required argument '${missing.slice(1, -1)}'`, action);
  if (operands.length > wanted.length && !wanted.at(-1)?.includes('...'))
    throw (await mistakes()).tooManyOperands(action);
  return { action, operands, flags };
}

async function valueOf(
  name: string,
  given: string | string[] | boolean,
  action: ActionName,
): Promise<unknown> {
  const { parse, value } = optionNamed(name) ?? {};
  try {
    return parse && typeof given === 'string' ? parse(given) : given;
  } catch (error) {
    throw (await mistakes()).misuse(
      `option '-${name} <${value}>' argument '${String(given)}' is invalid. ${describe(error)}`,
      action,
    );
  }
}
