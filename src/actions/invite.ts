import os from 'node:os';
import { isLoopback, parseEndpoint } from '../../client/node/endpoint.js';
import { invite, type Invitation } from '../../client/pairing.js';
import { formatAddress } from '../../io/address.js';
import { clientContext } from '../config/client.js';
import { DEFAULT_CONNECT } from '../config/config.js';
import { callOf, configOf, type Invocation } from '../invocation.js';
import { escapeText } from '../terminal/escape.js';

const shellWord = (word: string): string =>
  /^[\w.:/@%-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;

/** The relay's address under each of this machine's IPv4 addresses. */
function seenFromOutside(connect: string): string[] {
  const { address, url } = parseEndpoint(connect, 'Connect');
  const own = Object.values(os.networkInterfaces()).flatMap((each = []) =>
    each.filter(({ internal, family }) => !internal && family === 'IPv4'),
  );
  return own.slice(0, 4).map(({ address: host }) => {
    const place = formatAddress({ host, port: address.port });
    return url ? `${url.protocol}//${place}${url.pathname}` : place;
  });
}

function pageAddress(connect: string, served: Invitation['page'], code: string): string | undefined {
  const { address, url } = parseEndpoint(connect, 'Connect');
  if (url)
    return `${url.protocol.replace('ws', 'http')}//${url.host}${url.pathname.replace(/\/?$/, '/')}#${code}`;
  return (
    served &&
    `${served.secure ? 'https' : 'http'}://${formatAddress({ host: address.host || 'localhost', port: served.port })}/#${code}`
  );
}

export async function run(invocation: Invocation): Promise<void> {
  const { reporter } = invocation;
  const config = configOf(invocation);
  const context = clientContext(config);
  const address = config.connect?.trim() || DEFAULT_CONNECT;
  const elsewhere = isLoopback(parseEndpoint(address, 'Connect').address.host)
    ? seenFromOutside(address)
    : undefined;

  const device = await invite(
    context,
    async ({ code, page: served }) => {
      // A phone cannot use a loopback address, though a relay that listens only there has no other.
      const page = pageAddress(served?.local === false ? (elsewhere?.[0] ?? address) : address, served, code);
      const joinLine = (place: string): string => escapeText(`pk join ${shellWord(place)} ${code}`);
      const paragraphs = [`On the other machine, run:\n\n  ${joinLine(address)}`];
      if (elsewhere) {
        const examples = elsewhere.map((place) => `  ${joinLine(place)}`).join('\n');
        const advice =
          'That address is loopback, so it works only on this machine. Another one needs\na relay whose Listen is not loopback, and its address in that place';
        paragraphs.push(examples ? `${advice}, such as:\n\n${examples}` : `${advice}.`);
      }
      if (page) {
        const { renderUnicodeCompact } = await import('uqr');
        // A scanner needs dark on light, whatever the terminal's own colours are.
        const rows = renderUnicodeCompact(page, { border: 2 }).split('\n');
        const picture = rows
          .map((row) => (process.stdout.isTTY ? `  \x1b[97;40m${row}\x1b[0m` : `  ${row}`))
          .join('\n');
        paragraphs.push(`Or on a phone, scan this, or open ${escapeText(page)}\n\n${picture}`);
      }
      paragraphs.push('The code gives all your keys to whoever types it first. It lasts ten minutes.\n');
      await reporter.answer(
        [{ event: 'invited', code, address, command: joinLine(address), elsewhere, page }],
        paragraphs.join('\n\n'),
      );
    },
    callOf(invocation),
  );
  await reporter.answer([{ event: 'paired', device }], `${escapeText(device)} has joined.\n`);
}
