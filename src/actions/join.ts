import { withLine } from '../../client/line.js';
import { parseEndpoint } from '../../client/node/endpoint.js';
import { nodePlatform } from '../../client/node/platform.js';
import { join } from '../../client/pairing.js';
import { DEFAULT_PORT } from '../../io/address.js';
import { PkError } from '../../protocol/errors.js';
import type { Gift } from '../../protocol/sealing/pairing.js';
import { clientContext, deviceName } from '../config/client.js';
import { configPath } from '../config/file.js';
import { parseConfig } from '../config/parse.js';
import { transferLimits } from '../config/values.js';
import { clientFile, createConfigFile, prepareConfigFile } from '../config/write.js';
import type { Invocation } from '../invocation.js';
import { escapeText } from '../terminal/escape.js';
import { readLine } from '../terminal/prompt.js';

const SOURCE = 'the address given to join';

/** What follows the # of an invitation's link. */
const codeIn = (link: string): string | undefined => /#(.+)/s.exec(link)?.[1];

export async function run({
  operands: [place = '', ...words],
  flags,
  reporter,
  signal,
}: Invocation): Promise<void> {
  if (/^\d+(?:[\s\p{Pd}]+\p{L}+){3}$/u.test([place, ...words].join(' ').trim()))
    throw new PkError('config', "the relay's address comes before the code: `pk join ADDR CODE`");
  const address = parseEndpoint(place, SOURCE, { port: DEFAULT_PORT }).text;
  reporter.sources = { connect: SOURCE };
  const file = configPath(flags.config);
  prepareConfigFile(file);
  const { timeout } = transferLimits({ timeout: flags.timeout });
  const dialer = { ...nodePlatform(address, timeout), timeout, device: deviceName({}) };
  const typed = words.join(' ') || codeIn(place) || (await readLine('Code: ', false, signal));
  const code = codeIn(typed) ?? typed;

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
