// `pk -help`: every action by task, on a screen of 24 lines and 80 columns.
import type { ActionName } from './actions.js';

const TASKS: Record<string, [ActionName, string][]> = {
  'Copy and paste between your machines': [
    ['copy', 'store input or files'],
    ['paste', 'get the clip (the default)'],
    ['move', 'paste, then delete'],
    ['sync', 'share the system clipboard'],
    ['history', "show a channel's clips"],
    ['pick', 'search them, and choose one'],
    ['watch', 'print each new clip'],
    ['clear', 'delete clips'],
    ['list', 'show the channels'],
    ['ui', 'do all this in a browser'],
  ],
  'Stream live': [
    ['push', 'send input or files'],
    ['pull', 'wait for a push'],
  ],
  'Exchange with anyone': [
    ['send', 'make a link to files'],
    ['receive', 'fetch by a link or a code'],
    ['request', 'make a link to send to you'],
    ['links', 'show or delete links'],
  ],
  'Add and remove devices': [
    ['invite', 'show a code for a new one'],
    ['join', 'take the keys by that code'],
    ['devices', 'show them'],
    ['revoke', 'lock one out'],
    ['rotate', 'change the keys'],
    ['recovery', 'print a recovery sheet'],
    ['grant', 'make a limited key'],
  ],
  'Set up and check': [
    ['init', 'make keys'],
    ['server', 'run a relay'],
    ['service', 'start at boot or log-in'],
    ['status', 'find what is wrong'],
    ['genkeys', 'print new keys'],
    ['shell-init', 'aliases and completion'],
    ['version', 'print the version'],
  ],
};

export function overview(): string {
  const tasks = Object.entries(TASKS).flatMap(([task, actions]) => {
    const cells = actions.map(([name, brief]) => `  ${name.padEnd(11)}${brief}`.padEnd(40));
    const rows = cells.flatMap((cell, index) =>
      index % 2 ? [] : (cell + (cells[index + 1] ?? '')).trimEnd(),
    );
    return [`${task}:`, ...rows];
  });
  return `Usage: pk [ACTION] [options]
${tasks.join('\n')}
An action is a word or a flag (pk copy, pk -copy). Options take one dash or two.
pk ACTION -help lists its options, with examples. New here? Run pk invite.
`;
}
