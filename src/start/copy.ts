// The command with only `copy`, since start-up is most of a small copy.
import * as copy from '../actions/copy.js';
import { runCommand } from '../main.js';

export const main = (argv: string[]): Promise<number | undefined> => runCommand(argv, { copy: () => copy });
