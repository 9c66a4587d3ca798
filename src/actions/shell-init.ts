import { PkError } from '../../protocol/errors.js';
import type { Invocation } from '../invocation.js';
import { FISH } from '../shell/fish.js';
import { BASH, ZSH } from '../shell/posix.js';
import { POWERSHELL } from '../shell/powershell.js';

const SCRIPTS = new Map(Object.entries({ bash: BASH, zsh: ZSH, fish: FISH, powershell: POWERSHELL }));

export async function run({ operands: [shell = ''], reporter }: Invocation): Promise<void> {
  const script = SCRIPTS.get(shell);
  if (!script)
    throw new PkError('usage', `shell-init knows ${[...SCRIPTS.keys()].join(', ')}, but not ${shell}`);
  await reporter.print(script);
}
