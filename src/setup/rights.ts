// A device's rights, as they are typed and shown.
import { PkError } from '../../protocol/errors.js';
import type { Allow } from '../../protocol/extended/messages.js';
import { parseAllow } from '../config/access.js';

export function allowFlag(given = 'read-write'): Allow {
  const allow = parseAllow(given);
  if (!allow) throw new PkError('usage', '-allow takes read, write or read-write');
  return allow;
}

export function describeRights({
  allow,
  only,
  full,
}: {
  allow: Allow;
  only?: string[];
  full: boolean;
}): string {
  if (full) return 'full';
  return only ? `${allow} on ${only.map((name) => name || '(default)').join(', ')}` : allow;
}
