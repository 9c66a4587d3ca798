import { copy } from '../../client/clips/copy.js';
import type { CopyResult } from '../../client/clips/draft.js';
import type { FileContent } from '../../client/files/source.js';
import { PkError } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/units.js';
import { clientContext } from '../config/client.js';
import type { Config } from '../config/config.js';
import { standardInput, type Input } from '../input/standard.js';
import { callOf, configOf, type Invocation } from '../invocation.js';

export async function inputOf(invocation: Invocation, config: Config): Promise<Input | FileContent> {
  const { operands, flags, reporter } = invocation;
  if (flags.clipboard && operands.length > 0) throw new PkError('usage', 'give either paths or -clipboard');
  const isStandardInput = operands.length === 0 || (operands.length === 1 && operands[0] === '-');
  const excluding = (['exclude', 'gitignore'] as const).find((name) => flags[name]);
  if (excluding && isStandardInput)
    throw new PkError('usage', `-${excluding} leaves things out of folders, so it needs a path, such as .`);
  if (flags.clipboard) return (await import('../clipboard/system.js')).clipboardInput(invocation, config);
  if (isStandardInput) return standardInput(invocation);
  const { contentOfPaths } = await import('../../client/files/source.js');
  return contentOfPaths(operands, {
    ...(excluding && (await import('../input/excluding.js')).excludingOf(invocation)),
    skipErrors: flags['skip-errors'],
    warn: (message) => reporter.warn(message, true),
  });
}

/** Lengths leak content, so only files and folders are compressed unasked. A pipe that is named as a path is not. */
export function compressionOf(
  { flags }: Invocation,
  config: Config,
  input: Pick<FileContent, 'file'> | Omit<Input, 'content'>,
): boolean | undefined {
  return flags.compress ?? config.compress ?? ('file' in input || undefined);
}

export function describeSize({ size, compressedSize = size }: CopyResult): string {
  return (
    formatSize(size) + (compressedSize < 0.95 * size ? `, compressed to ${formatSize(compressedSize)}` : '')
  );
}

export async function run(invocation: Invocation): Promise<void> {
  const { reporter, flags } = invocation;
  const config = configOf(invocation);
  const context = clientContext(config);
  const { content, ...input } = await inputOf(invocation, config);
  const { ttl, keep, once, compress } = flags;
  const watch =
    reporter.isWatched && compress === undefined
      ? new (await import('../input/slow-copy.js')).SlowCopy(context)
      : undefined;
  const result = await copy(context, watch?.read(content) ?? content, {
    ...callOf(invocation),
    ...input,
    ttl,
    keep,
    once,
    compress,
  });
  await reporter.done(
    { event: 'copied', channel: context.channel, ...result },
    `Copied ${describeSize(result)}.`,
  );
  if (result.compressedSize === undefined && (await watch?.wouldGain(result.size)))
    reporter.note('That was slow, and it would shrink: -compress makes such a copy faster.');
}
