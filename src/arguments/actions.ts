// Every action of the command. The same table drives parsing, help and completion.
import type { OptionName } from './options.js';

export interface ActionSpec {
  summary: string;
  /** Written as `<NEEDED>`, `[OPTIONAL]`, `[MANY...]`. */
  operands?: string;
  options: OptionName[];
  examples: string[];
  /** For the options that mean something else here. */
  meanings?: Partial<Record<OptionName, string>>;
}

const CONNECTED: OptionName[] = ['config', 'connect', 'timeout', 'datatimeout', 'json', 'quiet'];
const CLIENT: OptionName[] = ['channel', ...CONNECTED];

export const ACTIONS = {
  copy: {
    summary: 'store files, folders or standard input on the relay',
    operands: '[PATH...]',
    options: [
      'ttl',
      'keep',
      'once',
      'compress',
      'exclude',
      'gitignore',
      'skip-errors',
      'clipboard',
      'force',
      ...CLIENT,
    ],
    examples: [
      'echo hello | pk copy',
      'pk copy report.pdf photos/',
      'pass show wifi | pk copy -once -ttl 5m',
      'pk copy -channel work -keep 20 < notes',
    ],
  },
  paste: {
    summary: 'write the clip to standard output (the default action)',
    options: ['o', 'force', 'preserve', 'item', 'pinned', 'wait', 'clipboard', ...CLIENT],
    examples: ['pk', 'pk paste -o .', 'pk paste -o photo.jpg', 'pk paste -channel work -item 3'],
  },
  move: {
    summary: 'paste, then delete the clip from the relay',
    options: ['o', 'force', 'preserve', 'item', 'wait', 'clipboard', ...CLIENT],
    examples: ['pk move > secret.txt', 'pk move -wait -channel jobs'],
  },
  push: {
    summary: 'stream files, folders or standard input to all who pull',
    operands: '[PATH...]',
    options: [
      'cid',
      'wait',
      'receivers',
      'compress',
      'direct',
      'exclude',
      'gitignore',
      'skip-errors',
      ...CLIENT,
    ],
    examples: [
      'tail -f app.log | pk push',
      'pk push -wait project/',
      'pk push -compress -cid backup -receivers 2 < dump.sql',
    ],
  },
  pull: {
    summary: 'wait for one stream and write it to standard output',
    options: ['cid', 'o', 'force', 'preserve', 'direct', ...CLIENT],
    examples: ['pk pull', 'pk pull -o .', 'pk pull -cid backup > dump.sql'],
  },
  send: {
    summary: 'store files or standard input for anyone, and print a link',
    operands: '[PATH...]',
    options: [
      'ttl',
      'once',
      'password',
      'code',
      'note',
      'wait',
      'to',
      'compress',
      'exclude',
      'gitignore',
      'skip-errors',
      'clipboard',
      'force',
      ...CONNECTED,
    ],
    meanings: {
      ttl: 'end the link after this long, as in 10m, 2h or 7d (1d)',
      once: 'end the link at its first fetch',
      wait: 'stay until the link has been fetched whole',
      password: 'ask for a password that the link will need too (PK_PASSWORD)',
      force: 'let -clipboard send a secret',
    },
    examples: [
      'pk send report.pdf',
      'pass show wifi | pk send -once -ttl 1h',
      "pk send -wait -note 'From Sam: the contract' contract.pdf",
      'pk send -code photos/',
      "pk send -to 'LINK' scan.pdf",
    ],
  },
  receive: {
    summary: 'fetch by a link or a code, or take what a request has brought',
    operands: '[LINK|ADDR] [CODE...]',
    options: ['o', 'force', 'wait', 'clipboard', ...CONNECTED],
    meanings: {
      force: 'let -o replace what exists',
      wait: 'at a request, wait for an upload if there is none',
    },
    examples: [
      "pk receive -o . 'LINK'",
      'pk receive -o .    # it asks for the link',
      'pk receive 7-maple-orbit-tiger',
      'pk receive relay.example.org 7-maple-orbit-tiger',
      'pk receive -wait -o inbox/ ID',
    ],
  },
  request: {
    summary: 'print a link by which anyone can send to you',
    options: ['ttl', 'maxlen', 'note', ...CONNECTED],
    meanings: {
      ttl: 'end the request after this long, as in 2h or 30d (7d)',
      maxlen: 'what its uploads may come to in all, in MiB or as in 2GB (1024)',
    },
    examples: ['pk request', 'pk request -ttl 2d -maxlen 100'],
  },
  links: {
    summary: "show the group's links, or delete one",
    options: ['all', 'delete', ...CONNECTED],
    examples: ['pk links', 'pk links -delete ID'],
  },
  history: {
    summary: "show a channel's clips",
    options: ['search', 'extract', 'pin', 'unpin', 'pinned', ...CLIENT],
    examples: [
      'pk history',
      'pk history -channel work -search invoice',
      'pk history -pin 3',
      'pk history -extract urls',
      "pk history -extract '(?i)order-[0-9]+'",
    ],
  },
  pick: {
    summary: 'search the history in the terminal, and paste or delete a clip',
    options: ['clipboard', 'window', 'o', 'force', 'preserve', 'search', 'pinned', ...CLIENT],
    meanings: {
      clipboard: 'put the choice on the system clipboard, not on standard output',
      force: 'let -o replace what exists',
      search: 'start with this in the search line',
    },
    examples: ['pk pick -clipboard', 'pk pick | wc -l', 'pk pick -channel work -o .'],
  },
  list: {
    summary: 'show the channels that hold a clip',
    options: CONNECTED,
    examples: ['pk list', 'pk list -json'],
  },
  clear: {
    summary: "delete a channel's clip and its history, or one item",
    options: ['item', ...CLIENT],
    meanings: { item: 'delete only this item of the history; 1 is the newest' },
    examples: ['pk clear', 'pk clear -channel work', 'pk clear -item 2'],
  },
  watch: {
    summary: 'print each new clip, or run a command on it',
    options: ['exec', ...CLIENT],
    examples: ['pk watch', `pk watch -channel logs -exec 'cat >> "$PK_DEVICE.log"'`],
  },
  sync: {
    summary: 'keep the system clipboard and a channel in step',
    options: ['clipper', 'folder', 'api', 'pause', 'for', 'resume', 'skip', 'status', ...CLIENT],
    examples: [
      'pk sync',
      'pk sync -channel desk -clipper 8377 -folder ~/Screenshots',
      'pk sync -api ~/.pk-api.sock',
      'pk sync -skip',
    ],
  },
  ui: {
    summary: 'serve the browser page on this machine, with your keys',
    options: ['listen', 'channel', 'config', 'connect', 'timeout', 'json'],
    examples: ['pk ui', 'pk ui -listen 127.0.0.1:8078'],
  },
  init: {
    summary: 'make keys and write a new configuration file',
    options: ['connect', 'listen', 'password', 'config', 'json'],
    examples: ['pk init -connect relay.example.org:8075'],
  },
  server: {
    summary: 'run a relay',
    options: [
      'init',
      'listen',
      'http',
      'domain',
      'datadir',
      'maxclients',
      'maxlen',
      'config',
      'timeout',
      'datatimeout',
      'json',
      'quiet',
    ],
    examples: [
      'pk server -init',
      'pk server -init -http 8076',
      'pk server -listen 127.0.0.1:8075 -maxlen 100',
    ],
  },
  invite: {
    summary: 'show a code that gives another machine the keys; the first time, set pk up',
    options: ['allow', 'only', 'yes', ...CLIENT],
    meanings: { yes: 'if there are no keys yet, make them and start a relay without asking' },
    examples: ['pk invite', 'pk invite -allow read -only photos'],
  },
  join: {
    summary: 'take the keys, by the code of pk invite',
    operands: '[ADDR] [CODE...]',
    options: ['name', 'force', 'recovery', 'trust', 'config', 'timeout', 'json'],
    examples: [
      'pk join 7-maple-orbit-tiger',
      'pk join relay.example.org:8075 7-maple-orbit-tiger',
      "pk join 'https://example.org/pk/#7-maple-orbit-tiger'",
      'pk join -recovery < sheet.txt',
    ],
  },
  devices: {
    summary: "show the group's devices",
    options: ['trust', ...CONNECTED],
    examples: ['pk devices', 'pk devices -json'],
  },
  revoke: {
    summary: 'lock a device out, and change the keys',
    operands: '<NAME>',
    options: ['stay', 'yes', ...CONNECTED],
    examples: ['pk revoke laptop', 'pk revoke laptop -stay phone -yes'],
  },
  rotate: {
    summary: 'change the keys, and remove nobody',
    options: ['yes', ...CONNECTED],
    examples: ['pk rotate'],
  },
  recovery: {
    summary: 'add a recovery key, and print its sheet',
    options: ['yes', ...CONNECTED],
    examples: ['pk recovery', 'pk recovery -yes > sheet.txt'],
  },
  status: {
    summary: 'check the file, the keys, the network and the relay',
    options: ['config', 'connect', 'timeout', 'json'],
    examples: ['pk status'],
  },
  grant: {
    summary: 'make a key of its own for a device, with limited rights',
    operands: '<NAME>',
    options: ['allow', 'only', 'channel', 'config', 'connect', 'json'],
    examples: [
      'pk grant kiosk -allow read',
      'pk grant ci -allow write',
      'pk grant tv -channel films   # its default: a key works on every channel',
    ],
  },
  service: {
    summary: 'start server or sync at boot or log-in, or print the unit for that',
    operands: '<server|sync>',
    options: [
      'install',
      'uninstall',
      'config',
      'listen',
      'http',
      'domain',
      'datadir',
      'maxclients',
      'maxlen',
      'channel',
      'clipper',
      'folder',
      'api',
      'json',
    ],
    examples: [
      'sudo pk service server -install -domain relay.example.org',
      'sudo pk service server -install -config - < relay.toml',
      'pk service sync -install',
    ],
  },
  genkeys: {
    summary: 'print new keys, for a client, a relay and both',
    options: ['password', 'json'],
    examples: ['pk genkeys', 'pk genkeys -password'],
  },
  'shell-init': {
    summary: 'print aliases and completion for bash, zsh, fish or powershell',
    operands: '<SHELL>',
    options: [],
    examples: ['eval "$(pk shell-init bash)"', 'pk shell-init fish | source'],
  },
  version: {
    summary: 'print the version',
    options: ['json'],
    examples: ['pk version'],
  },
} satisfies Record<string, ActionSpec>;

export type ActionName = keyof typeof ACTIONS;

export function isAction(name: string): name is ActionName {
  return Object.hasOwn(ACTIONS, name);
}
