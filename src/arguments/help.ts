// The help of each action. commander only lays it out.
import { Command, Option } from 'commander';
import { ACTIONS, type ActionName, type ActionSpec } from './actions.js';
import { OPTIONS, type OptionSpec } from './options.js';
import { overview } from './overview.js';

export function helpFor(action: ActionName | undefined): string {
  if (!action) return overview();
  const examples = ACTIONS[action].examples.map((line) => `  ${line}\n`).join('');
  return `${commandFor(action).helpInformation()}\nExamples:\n${examples}`;
}

function commandFor(action: ActionName): Command {
  const spec: ActionSpec = ACTIONS[action];
  const command = new Command(`pk ${action}`)
    .description(`${spec.summary.replace(/^./, (letter) => letter.toUpperCase())}.`)
    .usage(['[options]', spec.operands ?? ''].join(' ').trim())
    .helpOption(false)
    .configureHelp({ optionTerm: (option) => option.flags.slice(1).replace(/[<>]/g, '') });
  for (const name of spec.options) {
    const { value, summary }: OptionSpec = OPTIONS[name];
    command.addOption(
      new Option(value ? `--${name} <${value}>` : `--${name}`, spec.meanings?.[name] ?? summary),
    );
  }
  return command;
}
