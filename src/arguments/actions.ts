// Every action of the command. Each is loaded only when it is chosen.
import type { Invocation } from '../invocation.js';
import type { OptionName } from './options.js';

export interface ActionSpec {
  summary: string;
  /** In commander's notation: `<NEEDED>`, `[OPTIONAL]`, `[MANY...]`. */
  operands?: string;
  options: OptionName[];
  examples: string[];
  load(): Promise<{ run(invocation: Invocation): Promise<void> }>;
}

const CLIENT: OptionName[] = ['config', 'connect', 'timeout', 'datatimeout', 'quiet'];

export const ACTIONS = {
  copy: {
    summary: 'store standard input on the relay',
    options: CLIENT,
    examples: ['echo hello | pk copy', 'pk copy < photo.jpg'],
    load: () => import('../actions/copy.js'),
  },
  paste: {
    summary: 'write the clip to standard output (the default action)',
    options: ['o', 'force', ...CLIENT],
    examples: ['pk', 'pk paste -o photo.jpg'],
    load: () => import('../actions/paste.js'),
  },
  move: {
    summary: 'paste, then delete the clip from the relay',
    options: ['o', 'force', ...CLIENT],
    examples: ['pk move > secret.txt'],
    load: () => import('../actions/paste.js'),
  },
  push: {
    summary: 'stream standard input to everyone who is pulling',
    options: ['cid', ...CLIENT],
    examples: ['tail -f app.log | pk push', 'tar c project | pk push -cid backup'],
    load: () => import('../actions/push.js'),
  },
  pull: {
    summary: 'wait for one stream and write it to standard output',
    options: ['cid', 'o', 'force', ...CLIENT],
    examples: ['pk pull', 'pk pull -cid backup | tar x'],
    load: () => import('../actions/pull.js'),
  },
  init: {
    summary: 'make keys and write a new configuration file',
    options: ['connect', 'listen', 'password', 'config'],
    examples: ['pk init -connect relay.example.org:8075'],
    load: () => import('../actions/init.js'),
  },
  server: {
    summary: 'run a relay',
    options: ['listen', 'maxclients', 'maxlen', 'config', 'timeout', 'datatimeout', 'quiet'],
    examples: ['pk server', 'pk server -listen 127.0.0.1:8075 -maxlen 100'],
    load: () => import('../actions/server.js'),
  },
  genkeys: {
    summary: 'print new keys, for a client, a relay and both',
    options: ['password'],
    examples: ['pk genkeys', 'pk genkeys -password'],
    load: () => import('../actions/genkeys.js'),
  },
  'shell-init': {
    summary: 'print aliases and completion for bash, zsh, fish or powershell',
    operands: '<SHELL>',
    options: [],
    examples: ['eval "$(pk shell-init bash)"', 'pk shell-init fish | source'],
    load: () => import('../actions/shell-init.js'),
  },
  version: {
    summary: 'print the version',
    options: [],
    examples: ['pk version'],
    load: () => import('../actions/version.js'),
  },
} satisfies Record<string, ActionSpec>;

export type ActionName = keyof typeof ACTIONS;

export function isAction(name: string): name is ActionName {
  return Object.hasOwn(ACTIONS, name);
}
