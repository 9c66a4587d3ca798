import { Command, CommanderError, InvalidArgumentError, Option } from 'commander';
import { describe } from '../../protocol/errors.js';
import { ACTIONS, type ActionName, type ActionSpec } from './actions.js';
import { misuse, tooManyOperands } from './mistakes.js';
import { ACCEPTED_EVERYWHERE, OPTIONS, type Flags, type OptionName, type OptionSpec } from './options.js';
import { overview } from './overview.js';
import type { Translation } from './translate.js';

export function helpFor(action: ActionName | undefined): string {
  if (!action) return overview();
  const examples = ACTIONS[action].examples.map((line) => `  ${line}\n`).join('');
  return `${commandFor(action).helpInformation()}\nExamples:\n${examples}`;
}

/** Checks the operands, and parses the options' values. */
export function check(
  action: ActionName,
  options: Translation['options'],
  operands: string[],
): { operands: string[]; flags: Flags } {
  const command = commandFor(action);
  const spelled = [...options].flatMap(([name, value]) =>
    typeof value === 'boolean'
      ? value
        ? `--${name}`
        : []
      : [value].flat().map((each) => `--${name}=${each}`),
  );
  try {
    command.parse([...spelled, '--', ...operands], { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.code === 'commander.excessArguments') throw tooManyOperands(action);
    throw misuse(error.message.replace(/^error: /, '').replace(/^option '--/, "option '-"), action);
  }
  // commander would spell a name with a dash in camel case.
  const values = command.options.map((option): [string, unknown] => [
    option.name(),
    options.get(option.name()) === false ? false : command.getOptionValue(option.attributeName()),
  ]);
  return {
    operands: command.args,
    flags: Object.fromEntries(values.filter(([, value]) => value !== undefined)),
  };
}

function commandFor(action: ActionName): Command {
  const spec: ActionSpec = ACTIONS[action];
  const command = new Command(`pk ${action}`)
    .description(`${spec.summary.replace(/^./, (letter) => letter.toUpperCase())}.`)
    .usage(['[options]', spec.operands ?? ''].join(' ').trim())
    .helpOption(false)
    .exitOverride()
    .configureOutput({ outputError: () => undefined })
    .configureHelp({ optionTerm: (option) => option.flags.slice(1).replace(/[<>]/g, '') });
  if (spec.operands) command.arguments(spec.operands);
  for (const name of new Set<OptionName>([...spec.options, ...ACCEPTED_EVERYWHERE])) {
    const { value, summary, parse, isList }: OptionSpec = OPTIONS[name];
    const option = new Option(
      value ? `--${name} <${value}>` : `--${name}`,
      spec.meanings?.[name] ?? summary,
    ).hideHelp(!spec.options.includes(name));
    if (isList) option.argParser((text, earlier: string[] | undefined) => [...(earlier ?? []), text]);
    if (parse) {
      option.argParser((text) => {
        try {
          return parse(text);
        } catch (error) {
          throw new InvalidArgumentError(describe(error));
        }
      });
    }
    command.addOption(option);
  }
  return command;
}
