import { isatty } from 'node:tty';
import type { ClipInfo } from '../../client/clips/info.js';
import type { Sink } from '../../client/content.js';
import type { CallOptions } from '../../client/context.js';
import type { Placing } from '../../client/files/place.js';
import { untilAborted } from '../../protocol/abort.js';
import { hasCode, PkError } from '../../protocol/errors.js';
import type { Config } from '../config/config.js';
import { callOf, type Invocation } from '../invocation.js';
import type { Report } from '../terminal/reporter.js';
import { standardOutput } from './standard.js';

type OpenOutput = (info: Partial<ClipInfo>, durable: boolean) => Sink | Promise<Sink>;

function notForTerminals({ name = 'files' }: Partial<ClipInfo>): PkError {
  const message = `the clip is a folder or several files (${name.replace(/\.tar$/, '')}), which a terminal cannot show`;
  return new PkError('binary-output', message, { advice: 'Use `-o .` to restore that in this folder' });
}

/** Runs `receive` into the place that `-o` or `-clipboard` names, or into standard output, and gives its report. */
export async function withOutput(
  invocation: Invocation,
  config: Config,
  receive: (open: OpenOutput, call: CallOptions) => Promise<Report>,
  { isForeign = false, keepsBoth }: Pick<Placing, 'isForeign' | 'keepsBoth'> = {},
): Promise<void> {
  const { flags, reporter, signal } = invocation;
  const call = callOf(invocation);
  if (flags.clipboard) {
    if (flags.o !== undefined) throw new PkError('usage', 'give either -o or -clipboard');
    const open = (await import('../clipboard/system.js')).clipboardOutput(invocation, config, isForeign);
    return reporter.done(await receive(open, call), 'It is on the clipboard.');
  }
  if (flags.o === undefined || ['-', '/dev/stdout', '/dev/fd/1'].includes(flags.o)) {
    // A progress line would be mixed into content that goes to the terminal.
    const onProgress = isatty(1) ? undefined : call.onProgress;
    const raw = flags.o !== undefined;
    const open: OpenOutput = (info, durable) => {
      if (info.file?.archive && !raw && isatty(1)) throw notForTerminals(info);
      return standardOutput({ raw, durable, name: info.name });
    };
    const report = await receive(open, { ...call, onProgress });
    return reporter.done(report, undefined, true);
  }

  const { destinationAt } = await import('../../client/files/destination.js');
  // Opening a named pipe waits for its reader.
  const destination = await untilAborted(
    destinationAt(flags.o, {
      force: flags.force,
      preserve: flags.preserve,
      isForeign,
      keepsBoth,
      warn: (message) => reporter.warn(message, true),
      signal,
    }),
    signal,
  );
  const report = await receive((info, durable) => destination.open(info, durable), call).catch(
    async (error: unknown) => {
      await destination.close(
        signal.aborted || hasCode(error, 'connection-lost', 'timeout', 'unreachable', 'handshake', 'busy'),
      );
      throw error;
    },
  );
  await destination.close(false);
  const paths = destination.paths();
  await reporter.done(
    { ...report, paths },
    `Saved ${paths.slice(0, 5).join(', ') || 'nothing: the archive is empty'}${paths.length > 5 ? ', and more' : ''}.`,
  );
}
