import type { ClipInfo } from '../../client/clips/info.js';
import { watch } from '../../client/clips/watch.js';
import { collect, deliver } from '../../client/content.js';
import { asText } from '../../client/media-type.js';
import { MiB, utf8 } from '../../crypto/bytes.js';
import { runOnClip } from '../../desktop/rules/exec.js';
import type { Pieces } from '../../protocol/connection.js';
import { hasCode } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/units.js';
import { callOf, contextOf, type Invocation } from '../invocation.js';
import { standardOutput } from '../output/standard.js';

/** The largest content that -json puts into a report. */
const MAX_INLINE = MiB;
const NEWLINE = 0x0a;

async function* endingInNewline(content: Pieces): Pieces {
  let last: number | undefined = NEWLINE;
  for await (const piece of content) {
    last = piece.at(-1);
    yield piece;
  }
  if (last !== NEWLINE) yield utf8('\n');
}

async function inline(
  info: ClipInfo,
  content: Pieces | undefined,
): Promise<{ text?: string; base64?: string }> {
  if (!content || info.size > MAX_INLINE) return {};
  const bytes = Buffer.from(await collect(content));
  const text = asText(bytes);
  return text === undefined ? { base64: bytes.toString('base64') } : { text };
}

async function handle(
  { flags, reporter, signal }: Invocation,
  info: ClipInfo,
  content: Pieces | undefined,
): Promise<void> {
  if (reporter.json) {
    const isRun = flags.exec !== undefined;
    await reporter.done(
      { event: 'clip', ...info, ...(isRun ? { preview: undefined } : await inline(info, content)) },
      undefined,
      isRun,
    );
    if (!isRun) return;
  }
  if (!content) return reporter.note('A read-once clip has arrived. `pk paste` takes it.');
  if (flags.exec !== undefined) {
    const problem = await runOnClip(flags.exec, info, content, signal);
    if (problem) reporter.warn(problem, true);
    return;
  }
  await deliver(endingInNewline(content), standardOutput({ raw: false, durable: false }), signal).catch(
    (error: unknown) => {
      if (!hasCode(error, 'binary-output')) throw error;
      reporter.warn(
        `a binary clip of ${formatSize(info.size)} is not shown. \`pk paste -o PATH\` saves it`,
        true,
      );
    },
  );
}

export async function run(invocation: Invocation): Promise<void> {
  const { reporter } = invocation;
  const context = contextOf(invocation);
  const arrivals = watch(context, {
    ...callOf(invocation),
    onWatching: () => reporter.event({ event: 'watching', channel: context.channel }, 'Watching for clips.'),
    onRetry: ({ code, message }) =>
      reporter.event({ event: 'reconnecting', code, message }, `pk: ${message}. Trying again.`),
  });
  for await (const { info, content } of arrivals) await handle(invocation, info, content?.());
}
