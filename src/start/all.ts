// The command with every action. An action's modules are run only when it is asked for.
import { runCommand, type Loaders } from '../main.js';

const LOADERS: Loaders = {
  copy: () => import('../actions/copy.js'),
  paste: () => import('../actions/paste.js'),
  move: () => import('../actions/paste.js'),
  push: () => import('../actions/push.js'),
  pull: () => import('../actions/pull.js'),
  send: () => import('../actions/send.js'),
  receive: () => import('../actions/receive.js'),
  request: () => import('../actions/request.js'),
  links: () => import('../actions/links.js'),
  history: () => import('../actions/history.js'),
  pick: () => import('../actions/pick.js'),
  list: () => import('../actions/list.js'),
  clear: () => import('../actions/clear.js'),
  watch: () => import('../actions/watch.js'),
  sync: () => import('../actions/sync.js'),
  ui: () => import('../actions/ui.js'),
  init: () => import('../actions/init.js'),
  server: () => import('../actions/server.js'),
  invite: () => import('../actions/invite.js'),
  join: () => import('../actions/join.js'),
  devices: () => import('../actions/devices.js'),
  revoke: () => import('../actions/revoke.js'),
  rotate: () => import('../actions/revoke.js'),
  recovery: () => import('../actions/recovery.js'),
  status: () => import('../actions/status.js'),
  grant: () => import('../actions/grant.js'),
  service: () => import('../actions/service.js'),
  genkeys: () => import('../actions/genkeys.js'),
  'shell-init': () => import('../actions/shell-init.js'),
  version: () => import('../actions/version.js'),
};

export const main = (argv: string[]): Promise<number | undefined> => runCommand(argv, LOADERS);
