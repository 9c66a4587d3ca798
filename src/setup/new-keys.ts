import { generateKeys, keysFromPassword, trimPassword, type Keys } from '../../crypto/keys.js';
import { PkError } from '../../protocol/errors.js';
import type { Invocation } from '../invocation.js';
import { readLine } from '../terminal/prompt.js';

/** Random keys, or with `-password` those of the password that the user gives. */
export async function newKeys({ flags, signal }: Invocation): Promise<Keys> {
  if (!flags.password) return generateKeys();
  const password = await readLine('Password: ', true, signal);
  if (trimPassword(password) === '') {
    throw new PkError(
      'input',
      'the password is empty. Give a long one, or leave out -password for random keys',
    );
  }
  return keysFromPassword(password);
}
