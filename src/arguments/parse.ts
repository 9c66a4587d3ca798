import { Command, CommanderError, Option } from 'commander';
import { PkError } from '../../protocol/errors.js';
import { ACTIONS, type ActionName, type ActionSpec } from './actions.js';
import { ACCEPTED_EVERYWHERE, OPTIONS, type Flags, type OptionName, type OptionSpec } from './options.js';
import { translate } from './translate.js';

export interface Arguments {
  action: ActionName;
  operands: string[];
  flags: Flags;
}

const EVERYDAY = `
An action is a word or a flag (pk copy, pk -copy). Options take one dash or two.
pk ACTION -help lists an action's options, with examples. New here? Run pk init.
`;

/** Returns what to run, or the help to print. */
export function parseArguments(argv: readonly string[]): Arguments | { help: string } {
  const { action: named, help, options, operands } = translate(argv);
  if (help && !named) return { help: overview() };
  const action = named ?? 'paste';
  const spec: ActionSpec = ACTIONS[action];
  const command = commandFor(action, spec);
  if (help)
    return {
      help: `${command.helpInformation()}\nExamples:\n${spec.examples.map((line) => `  ${line}\n`).join('')}`,
    };

  const accepted: string[] = [...spec.options, ...ACCEPTED_EVERYWHERE];
  const misplaced = [...options.keys()].find((name) => !accepted.includes(name));
  if (misplaced) throw new PkError('usage', `-${misplaced} does not apply to ${action}`);
  const spelled = [...options].map(([name, value]) => (value === true ? `--${name}` : `--${name}=${value}`));
  try {
    command.parse([...spelled, '--', ...operands], { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.code === 'commander.excessArguments') {
      throw new PkError('usage', `too many operands: it is pk ${action} ${command.usage()}`);
    }
    throw new PkError('usage', error.message.replace(/^error: /, '').replace(/^option '--/, "option '-"));
  }
  return { action, operands: command.args, flags: command.opts<Flags>() };
}

function commandFor(action: ActionName, spec: ActionSpec): Command {
  const command = new Command(`pk ${action}`)
    .description(`${spec.summary.replace(/^./, (letter) => letter.toUpperCase())}.`)
    .usage(['[options]', spec.operands ?? ''].join(' ').trim())
    .helpOption(false)
    .exitOverride()
    .configureOutput({ outputError: () => undefined })
    .configureHelp({ optionTerm: (option) => option.flags.slice(1).replace(/[<>]/g, '') });
  if (spec.operands) command.arguments(spec.operands);
  for (const name of new Set<OptionName>([...spec.options, ...ACCEPTED_EVERYWHERE])) {
    const { value, summary, parse }: OptionSpec = OPTIONS[name];
    const option = new Option(value ? `--${name} <${value}>` : `--${name}`, summary).hideHelp(
      !spec.options.includes(name),
    );
    command.addOption(parse ? option.argParser(parse) : option);
  }
  return command;
}

function overview(): string {
  const rows = Object.entries(ACTIONS).map(([name, { summary }]) => `  ${name.padEnd(12)}${summary}\n`);
  return `Usage: pk [ACTION] [options]\n${rows.join('')}${EVERYDAY.slice(1)}`;
}
