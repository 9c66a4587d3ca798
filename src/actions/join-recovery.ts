// `pk join -recovery`.
import { parseEndpoint } from '../../client/node/endpoint.js';
import { KiB } from '../../crypto/bytes.js';
import { DEFAULT_PORT } from '../../io/address.js';
import { PkError } from '../../protocol/errors.js';
import { hasSheetEnd } from '../../protocol/sealing/sheet.js';
import { configPath } from '../config/file.js';
import type { Invocation } from '../invocation.js';
import { recoverGroup } from '../setup/recover.js';
import { escapeText } from '../terminal/escape.js';
import { readText } from '../terminal/prompt.js';

const SOURCE = 'the address given to join';
const MAX_TEXT = 64 * KiB;

export async function run({
  operands: [place, ...others],
  flags,
  reporter,
  signal,
}: Invocation): Promise<void> {
  if (others.length > 0)
    throw new PkError(
      'usage',
      "-recovery takes only the relay's address. It asks for the sheet, or reads it from standard input",
    );
  const address = place === undefined ? undefined : parseEndpoint(place, SOURCE, { port: DEFAULT_PORT }).text;
  reporter.sources = { connect: address ? SOURCE : "the sheet's address" };
  const { name, force, timeout, trust } = flags;
  const joined = await recoverGroup(
    () => readText('Paste or type the sheet, down to its last line:', MAX_TEXT, hasSheetEnd, signal),
    {
      ...{ file: configPath(flags.config), address, name, force, timeout, trust, signal },
      onWarning: ({ message }) => reporter.warn(message, true),
    },
  );
  const lines = [
    `Joined by the sheet. The keys are in ${joined.file}, and they work.`,
    joined.setAside && `The earlier file is now ${joined.setAside}.`,
    joined.deviceSetAside && `The earlier device's file is now ${joined.deviceSetAside}.`,
    `This machine is the device ${joined.name}, with the fingerprint ${joined.fingerprint}.`,
    `The group's devices are ${joined.devices.join(', ')}.`,
    joined.changed === undefined
      ? 'Its keys have never changed.'
      : `Its keys last changed on ${new Date(joined.changed).toISOString().slice(0, 10)}.`,
    'The sheet stays good. Run `pk revoke NAME` for each device that is lost.',
  ];
  await reporter.answer(
    [{ event: 'joined', ...joined }],
    lines.map((line) => (line ? `${escapeText(line)}\n` : '')).join(''),
  );
}
