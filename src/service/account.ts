// The users that a service may run as.
import os from 'node:os';
import type { OnFailure } from './install.js';
import { askTool, runTool } from './supervisor.js';

export interface Account {
  name: string;
  uid: number;
  gid: number;
  home: string;
}

/** Not `pk`, which may be somebody's initials. */
const RELAY_ACCOUNT = 'pk-relay';

export const isRoot = (): boolean => process.getuid?.() === 0;

/** A user who has no entry in the system's list has only a number, which systemd takes too. */
export function userName(): string {
  try {
    return os.userInfo().username;
  } catch {
    return String(process.getuid?.());
  }
}

export function findAccount(nameOrId: string | number): Account | undefined {
  const [name, , uid, gid, , home = ''] =
    askTool(['getent', 'passwd', '--', String(nameOrId)])?.split(':') ?? [];
  return name ? { name, uid: Number(uid), gid: Number(gid), home } : undefined;
}

/** Makes it if need be. */
export function relayAccount(onFailure: OnFailure): Account | undefined {
  if (!findAccount(RELAY_ACCOUNT)) {
    const locked = ['--home-dir', '/nonexistent', '--no-create-home', '--shell', '/usr/sbin/nologin'];
    runTool(['useradd', '--system', '--user-group', ...locked, RELAY_ACCOUNT]);
    onFailure(() => runTool(['userdel', RELAY_ACCOUNT]));
  }
  return findAccount(RELAY_ACCOUNT);
}
