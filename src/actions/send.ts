import { Holder } from '../../client/links/holder.js';
import { send, type MadeLink } from '../../client/links/make.js';
import { isTooLargeForPage } from '../../client/links/page-limit.js';
import { PkError } from '../../protocol/errors.js';
import { formatSize } from '../../protocol/units.js';
import { clientContext } from '../config/client.js';
import { callOf, configOf, type Invocation } from '../invocation.js';
import { askLink, askPassword, configIfAny } from '../links/asking.js';
import { baseOfLinks } from '../links/base.js';
import { outsiderWith } from '../links/outsider.js';
import { lifeLeft, showLink, showNote } from '../links/show.js';
import { isAnnounced } from '../setup/nearby.js';
import { LOCAL_ONLY, obstacle, reachOf } from '../setup/reach.js';
import { escapeText, shellWord } from '../terminal/escape.js';
import { compressionOf, inputOf } from './copy.js';

async function answerRequest(invocation: Invocation, given: string): Promise<void> {
  const { flags, reporter } = invocation;
  const idle = (['ttl', 'once', 'password', 'code', 'compress', 'note', 'wait'] as const).find(
    (name) => flags[name],
  );
  if (idle)
    throw new PkError('usage', `-${idle} does not go with -to: whoever made the request has set its terms`);
  const config = configIfAny(invocation);
  const { surroundings, address } = await outsiderWith(
    given === '-' ? await askLink(invocation) : given,
    config,
  );
  const { content, ...input } = await inputOf(invocation, config);
  let note: string | undefined;
  const { size } = await new Holder(surroundings, address).upload(content, {
    ...callOf(invocation),
    ...input,
    onNote: (words) => showNote(invocation, (note = words)),
  });
  await reporter.done(
    { event: 'uploaded', size, note },
    `Sent ${formatSize(size)}. The relay has stored it, and only the request's group can open it.`,
  );
}

export async function run(invocation: Invocation): Promise<void> {
  const { flags, operands, reporter } = invocation;
  if (flags.to !== undefined) return answerRequest(invocation, flags.to);
  const config = configOf(invocation);
  const context = clientContext(config);
  const isInputTaken = !flags.clipboard && operands.every((operand) => operand === '-');
  const password = flags.password && (await askPassword(invocation, { isNew: true, isInputTaken }));

  async function onCode(code: string): Promise<void> {
    const reach = await reachOf(config);
    const address = (reach.open === 'everywhere' && reach.elsewhere[0]) || reach.endpoint.text;
    const command = `pk receive ${shellWord(address)} ${code}`;
    reporter.note('Whoever runs this first gets it. With `-o .` it is saved. The code lasts ten minutes.');
    if (reach.isLocalOnly) reporter.note(LOCAL_ONLY);
    if (reporter.isWatched && (await isAnnounced(config, reach)))
      reporter.note(`They can leave out the address: pk receive ${code}`);
    for (const line of obstacle(reach)?.split('\n') ?? []) reporter.note(line);
    await reporter.answer([{ event: 'code', code, address, command }], `${escapeText(command)}\n`);
  }

  const { ttl, once, note, wait } = flags;

  async function onLink(sent: MadeLink & { size: number }): Promise<void> {
    const report = { event: 'sent', ...sent, once: once ?? false, note };
    const opensInBrowser = !sent.link.startsWith('pk:') && !isTooLargeForPage(sent.link, sent.size);
    const waiting = wait
      ? ['pk waits until it has been fetched. Ctrl-C ends the wait, and leaves the link.']
      : [];
    if (flags.code)
      return reporter.done(
        { ...report, link: undefined },
        ['The code was typed, and its receiver has the link.', ...waiting].join(' '),
      );
    await showLink(invocation, report, [
      `Whoever has this link${password ? ' and its password' : ''} can fetch ${formatSize(sent.size)}${once ? ', once,' : ''} for ${lifeLeft(sent)}.`,
      `They ${opensInBrowser ? 'open it, or ' : ''}run: pk receive ${isInputTaken ? '' : '-o . '}'LINK'`,
      ...waiting,
    ]);
  }

  const { content, ...input } = await inputOf(invocation, config);
  const { id } = await send(context, baseOfLinks(config), content, {
    ...callOf(invocation),
    ...input,
    ttl,
    once,
    note,
    wait,
    password,
    compress: compressionOf(invocation, config, input),
    onCode: flags.code && onCode,
    onLink,
  });
  if (wait) await reporter.done({ event: 'fetched', id }, 'It has been fetched whole.');
}
