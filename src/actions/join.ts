import { parseEndpoint } from '../../client/node/endpoint.js';
import { DEFAULT_PORT } from '../../io/address.js';
import { PkError } from '../../protocol/errors.js';
import { configPath } from '../config/file.js';
import type { Invocation } from '../invocation.js';
import { joinGroup, type Joined } from '../setup/join.js';
import { escapeText } from '../terminal/escape.js';
import { readLine } from '../terminal/prompt.js';

const SOURCE = 'the address given to join';

/** What follows the # of an invitation's link. */
const codeIn = (link: string): string | undefined => /#(.+)/s.exec(link)?.[1];

function sentences({ device, file, name, fingerprint, hadKeys, setAside }: Joined): string[] {
  return [
    `Joined ${device}. The keys ${hadKeys ? 'were' : 'are'} in ${file}${hadKeys ? ' already' : ''}, and they work.`,
    ...(setAside ? [`The earlier file is now ${setAside}.`] : []),
    name === undefined
      ? 'Nobody was enrolled: this machine has the shared keys only, so `pk devices` does not show it.'
      : `This machine is the device ${name}, with the fingerprint ${fingerprint}.`,
    'Try `pk copy` on one machine and `pk paste` on the other.',
  ];
}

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
  const askCode = async (): Promise<string> => {
    const typed = words.join(' ') || codeIn(place) || (await readLine('Code: ', false, signal));
    return codeIn(typed) ?? typed;
  };
  const { name, force, timeout } = flags;
  const joined = await joinGroup(address, askCode, {
    file: configPath(flags.config),
    name,
    force,
    timeout,
    signal,
  });
  await reporter.answer(
    [{ event: 'joined', ...joined }],
    sentences(joined)
      .map((line) => `${escapeText(line)}\n`)
      .join(''),
  );
}
