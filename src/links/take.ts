// `pk receive` on one of the group's own requests.
import fs from 'node:fs';
import path from 'node:path';
import { uploadsOf, type Upload } from '../../client/links/inbox.js';
import { hasCode, hasReason, PkError } from '../../protocol/errors.js';
import { count } from '../../protocol/units.js';
import { clientContext } from '../config/client.js';
import type { Config } from '../config/config.js';
import { callOf, configOf, type Invocation } from '../invocation.js';
import { withOutput } from '../output/choose.js';

function groupConfig(invocation: Invocation): Config {
  try {
    return configOf(invocation);
  } catch (cause) {
    if (!hasReason(cause, 'no-configuration')) throw cause;
    throw new PkError(
      'link',
      'that names a request, and only a machine with its keys can take what has arrived',
      {
        cause,
        advice: 'To answer it, use `pk send -to LINK PATH`',
      },
    );
  }
}

function take(invocation: Invocation, config: Config, upload: Upload): Promise<void> {
  return withOutput(
    invocation,
    config,
    async (open, call) => {
      await upload.take(open, call);
      return { event: 'received', ...upload.info, channel: undefined };
    },
    { isForeign: true, keepsBoth: true },
  );
}

/** No upload that fails holds up the rest. */
async function takeAll(invocation: Invocation, config: Config, uploads: Upload[]): Promise<void> {
  const failures: PkError[] = [];
  for (const upload of uploads) {
    try {
      await take(invocation, config, upload);
    } catch (error) {
      if (!hasCode(error, 'exists', 'invalid', 'limit', 'output', 'too-large', 'unverified', 'busy', 'empty'))
        throw error;
      // Another machine of the group has been quicker.
      if (hasCode(error, 'busy', 'empty') && uploads.length > 1) continue;
      failures.push(error);
      if (uploads.length > 1)
        invocation.reporter.warn(`an upload is left on the relay: ${error.message}`, true);
    }
  }
  const [first] = failures;
  if (!first) return;
  if (uploads.length === 1) throw first;
  throw new PkError(
    first.code,
    `${failures.length} of ${count(uploads.length, 'upload')} could not be saved`,
    {
      cause: first,
      advice: 'With `-o FILE` the oldest is saved as it is. `pk links -delete ID` drops them all',
    },
  );
}

/** Into a folder it takes every upload, and otherwise the oldest. */
export async function takeUploads(invocation: Invocation, given: string): Promise<void> {
  const { flags, reporter } = invocation;
  const config = groupConfig(invocation);
  const uploads = await uploadsOf(clientContext(config), given, { ...callOf(invocation), wait: flags.wait });
  const { o = '' } = flags;
  if (o.endsWith('/') || o.endsWith(path.sep) || fs.statSync(o, { throwIfNoEntry: false })?.isDirectory())
    return takeAll(invocation, config, uploads);
  const [oldest, ...others] = uploads;
  if (oldest) await take(invocation, config, oldest);
  if (others.length > 0)
    reporter.warn(`still waiting: ${count(others.length, 'upload')}. With -o FOLDER/ all are taken`, true);
}
