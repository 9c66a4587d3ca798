// Node reads its arguments as UTF-8, and loses the bytes that are not. A path needs them.
import fs from 'node:fs';
import { nameOf } from '../../client/files/name-bytes.js';
import { PkError } from '../../protocol/errors.js';
import type { Arguments } from './parse.js';
import { translate } from './translate.js';

/** The arguments as the system passed them, where it tells. */
function exactArguments(argv: string[]): string[] | undefined {
  try {
    const given = fs
      .readFileSync('/proc/self/cmdline', 'latin1')
      .split('\0')
      .slice(-argv.length - 1, -1)
      .map((argument) => Buffer.from(argument, 'latin1'));
    return argv.every((argument, index) => argument === given[index]?.toString())
      ? given.map(nameOf)
      : undefined;
  } catch {
    return undefined;
  }
}

/** `parsed`, with the paths of `copy` and of `-o` as names that keep every byte. */
export function withExactPaths(parsed: Arguments, argv: string[]): Arguments {
  const { action, flags } = parsed;
  const exact = exactArguments(argv);
  if (exact) {
    const { operands, options } = translate(exact);
    const o = options.get('o');
    if (typeof o === 'string') return { ...parsed, flags: { ...flags, o } };
    return action === 'copy' ? { ...parsed, operands } : parsed;
  }
  // There, every name is Unicode.
  if (process.platform === 'darwin' || process.platform === 'win32') return parsed;
  const paths = action === 'copy' ? parsed.operands : [flags.o];
  const lost = paths.find((path) => path?.includes('\ufffd') && !fs.existsSync(path));
  if (lost === undefined) return parsed;
  throw new PkError('invalid', `the path ${lost} is not UTF-8, and this system does not tell pk its bytes`, {
    advice: 'Name a folder that holds it, or redirect with < or >',
  });
}
