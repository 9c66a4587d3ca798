import type { Invitation } from '../../client/connection/invitation.js';
import { isLimited } from '../../client/devices/enrol.js';
import { invite } from '../../client/devices/pairing.js';
import { fingerprintOf } from '../../protocol/devices/entry.js';
import { hasReason } from '../../protocol/errors.js';
import { clientContext } from '../config/client.js';
import type { Config } from '../config/config.js';
import { publicUrlOf } from '../config/public-url.js';
import { checking } from '../config/values.js';
import { callOf, configOf, type Invocation } from '../invocation.js';
import { isAnnounced } from '../setup/nearby.js';
import { believedUrl } from '../setup/public-url.js';
import { isLocalOnly, isOutside, LOCAL_ONLY, obstacle, pageOf, reachOf, type Reach } from '../setup/reach.js';
import { allowFlag, describeRights } from '../setup/rights.js';
import { escapeText, shellWord } from '../terminal/escape.js';
import { qrCode } from '../terminal/qr-code.js';

const joinLine = (place: string, code: string): string => escapeText(`pk join ${shellWord(place)} ${code}`);

const joinLines = (places: string[], code: string): string =>
  places.map((place) => `  ${joinLine(place, code)}`).join('\n');

/** For a relay that announces itself. */
const instructionsNearby = ({ open, elsewhere, endpoint }: Reach, code: string): string[] => [
  'On the other machine, run:',
  `  pk join ${code}`,
  'If that finds no relay, as on a network that blocks multicast:',
  joinLines(open ? elsewhere : [endpoint.text], code),
];

/** What to type, with the line that works on another machine first. */
function instructions(reach: Reach, page: URL | undefined, isPublic: boolean, code: string): string[] {
  const lines = (places: string[]): string => joinLines(places, code);
  const own = lines([reach.endpoint.text]);
  if (page && isPublic) {
    const otherwise = reach.open ? 'Or on this machine:' : 'Or, as this machine connects:';
    return [
      'On the other machine, run:',
      lines([page.href]),
      ...(reach.endpoint.url ? [] : [otherwise, own]),
    ];
  }
  if (!reach.open) return ['On the other machine, run:', own];
  // The page's address leads to the relay too.
  const [first, ...others] = obstacle(reach) ? (page && isOutside(page) ? [page.href] : []) : reach.elsewhere;
  if (!first) return ['To join, run:', own, obstacle(reach) ?? ''];
  const alternatives =
    others.length > 0 ? ["If it is on another of this machine's networks:", lines(others)] : [];
  return ['On the other machine, run:', lines([first]), ...alternatives, 'Or on this machine:', own];
}

/**
 * A terminal shows the end of a text, so there the line to type comes last, below a QR code that fits with it.
 * In a file or a pipe, where scripts take the first such line, it comes first.
 */
async function layOut(
  warnings: string[],
  toType: string[],
  browser: { page: string; fingerprint: string; isOutside: boolean } | undefined,
): Promise<string> {
  const forPhones = ['For a phone, start the relay with `pk server -http :8076`: this then shows a QR code.'];
  const ending = toType.join('\n');
  const picture = browser && (await qrCode(browser.page, process.stdout, ending));
  if (browser) {
    const where = browser.isOutside
      ? `On a phone, ${picture ? 'scan the QR code, or ' : ''}`
      : 'In a browser on this machine, ';
    forPhones[0] = `${where}open ${escapeText(browser.page)}\nOnce it has joined, the page shows the group's fingerprint: ${browser.fingerprint}`;
  }
  if (!process.stdout.isTTY)
    return [...toType, ...forPhones, ...(picture ? [picture] : []), ...warnings].join('\n\n');
  return [...warnings, ...forPhones, picture ? `${picture}\n${ending}` : ending].join('\n\n');
}

async function configOrSetUp(invocation: Invocation): Promise<Config> {
  try {
    return configOf(invocation);
  } catch (error) {
    if (!hasReason(error, 'no-configuration')) throw error;
    const { agreesToSetUp, setUp } = await import('../setup/first-relay.js');
    if (!(await agreesToSetUp(invocation))) throw error;
    await setUp(invocation);
    return configOf(invocation);
  }
}

export async function run(invocation: Invocation): Promise<void> {
  const { flags, reporter } = invocation;
  const rights = { allow: allowFlag(flags.allow), only: flags.only };
  const config = await configOrSetUp(invocation);
  const context = clientContext(config);
  const ownPlace = checking(config, () => publicUrlOf(config));
  const call = callOf(invocation);

  let codes = 0;
  const show = async ({ code, ...served }: Invitation): Promise<void> => {
    // Only now, since connecting may have found the relay at a new address.
    const reach = await reachOf(config);
    const address = reach.endpoint.text;
    const named = ownPlace ?? believedUrl(reach, served, config, call.onWarning);
    const home = named ? new URL(named) : pageOf(reach, served.page);
    const publicPlace = home && isOutside(home) ? named : undefined;
    const page = home && `${home.href}#${code}`;
    const gives = isLimited(rights)
      ? `the right to ${describeRights({ ...rights, full: false })}`
      : 'all your keys';
    const before = [
      ...(codes++ > 0 ? ['The connection was cut, and the earlier code no longer works.'] : []),
      `The code gives ${escapeText(gives)} to whoever types it first. It lasts ten minutes.`,
      ...((home && isOutside(home) ? isLocalOnly(home) : reach.isLocalOnly) ? [LOCAL_ONLY] : []),
    ];
    const nearby = !publicPlace && (await isAnnounced(config, reach));
    const toType = nearby
      ? instructionsNearby(reach, code)
      : instructions(reach, home, publicPlace !== undefined, code);
    const fingerprint = fingerprintOf(context.identity.keys.verifier.bytes);
    const text = await layOut(
      before,
      toType,
      page ? { page, fingerprint, isOutside: isOutside(home) } : undefined,
    );
    const elsewhere = reach.open && reach.elsewhere;
    await reporter.answer(
      [
        {
          event: 'invited',
          code,
          address,
          command: joinLine(publicPlace ?? address, code),
          elsewhere,
          page,
          nearby: nearby || undefined,
        },
      ],
      `${text}\n`,
    );
  };
  const paired = await invite(context, show, { ...call, ...rights });
  const outcome = paired.notEnrolled
    ? `${paired.device} has joined, with the shared keys. Nobody was enrolled: ${paired.notEnrolled}.`
    : `${paired.device} has joined. Its fingerprint is ${paired.fingerprint}.`;
  await reporter.answer([{ event: 'paired', ...paired }], `${escapeText(outcome)}\n`);
  if (paired.notPostQuantum)
    reporter.warn(`${paired.device} runs an older pk, so this pairing was not post-quantum`);
}
