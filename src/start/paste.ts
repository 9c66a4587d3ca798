// The command with only `paste`, since start-up is most of a small paste.
import * as paste from '../actions/paste.js';
import { runCommand } from '../main.js';

export const main = (argv: string[]): Promise<number | undefined> =>
  runCommand(argv, { paste: () => paste, move: () => paste });
