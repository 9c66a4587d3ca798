import { ACTIONS, type ActionSpec } from '../arguments/actions.js';

/** What completion offers: each action, with its summary and its options as they are typed. */
export const COMPLETIONS = Object.entries<ActionSpec>(ACTIONS).map(([action, { summary, options }]) => ({
  action,
  summary,
  options: [...options, 'help'].map((name) => `-${name}`),
}));

export const ACTION_WORDS = COMPLETIONS.map(({ action }) => action);

/** The aliases that are an action and nothing more. */
export const PLAIN_ALIASES = Object.entries({
  pkc: 'copy',
  pkp: 'paste',
  pkm: 'move',
  pkpush: 'push',
  pkpull: 'pull',
});
