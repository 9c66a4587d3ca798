import { ACTIONS, type ActionSpec } from '../arguments/actions.js';
import { OPTIONS, type OptionSpec } from '../arguments/options.js';

/** What completion offers: each action, with its summary and its options as they are typed. */
export const COMPLETIONS = Object.entries<ActionSpec>(ACTIONS).map(
  ([action, { summary, options, operands }]) => ({
    action,
    summary,
    takesFiles: operands?.includes('PATH') ?? false,
    options: [...options, 'help'].map((name) => `-${name}`),
  }),
);

/** The options that are followed by a file's name. */
export const FILE_OPTIONS = Object.entries<OptionSpec>(OPTIONS)
  .filter(([, { value = '' }]) => ['FILE', 'PATH', 'DIR', 'PATTERN'].includes(value))
  .map(([name]) => `-${name}`);

export const ACTION_WORDS = COMPLETIONS.map(({ action }) => action);

/** The aliases that are an action and nothing more. */
export const PLAIN_ALIASES = Object.entries({
  pkc: 'copy',
  pkp: 'paste',
  pkm: 'move',
  pkpush: 'push',
  pkpull: 'pull',
});
