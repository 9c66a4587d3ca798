import fs from 'node:fs';
import path from 'node:path';
import { withLine } from '../../client/line.js';
import { nodePlatform } from '../../client/node/platform.js';
import { join } from '../../client/pairing.js';
import { failure } from '../../protocol/errors.js';
import type { Gift } from '../../protocol/sealing/pairing.js';
import { clientContext, deviceName } from '../config/client.js';
import { configPath } from '../config/file.js';
import { parseConfig } from '../config/parse.js';
import { transferLimits } from '../config/values.js';
import { alreadyExists, clientFile, createConfigFile } from '../config/write.js';
import type { Invocation } from '../invocation.js';
import { escapeText } from '../terminal/escape.js';
import { readLine } from '../terminal/prompt.js';

/** A code works once, so whatever would stop the file being written is found before it is spent. */
function checkWritable(file: string): void {
  if (fs.lstatSync(file, { throwIfNoEntry: false })) throw alreadyExists(file);
  try {
    fs.mkdirSync(path.dirname(file), { recursive: true, mode: 0o700 });
    fs.accessSync(path.dirname(file), fs.constants.W_OK);
  } catch (error) {
    throw failure('config', `cannot write ${file}`, error);
  }
}

export async function run({
  operands: [address = '', ...words],
  flags,
  reporter,
  signal,
}: Invocation): Promise<void> {
  const file = configPath(flags.config);
  checkWritable(file);
  const { timeout } = transferLimits({ timeout: flags.timeout });
  const dialer = { ...nodePlatform(address, timeout), timeout, device: deviceName({}) };
  const code = words.length > 0 ? words.join(' ') : await readLine('Code: ', false, signal);

  const keep = async (gift: Gift): Promise<void> => {
    const text = clientFile(gift, { Connect: address, Channel: gift.channel || undefined });
    const context = { ...clientContext(parseConfig(text, { file })), timeout };
    await createConfigFile(file, text);
    await withLine(context, { signal }, (line) => line.link());
  };
  const { device } = await join(dialer, code, keep, signal);
  const text = `Joined ${escapeText(device)}. The keys are in ${escapeText(file)}, and they work.\nTry \`pk copy\` on one machine and \`pk paste\` on the other.\n`;
  await reporter.answer([{ event: 'joined', device, file }], text);
}
