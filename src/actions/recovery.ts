import { addRecoveryKey } from '../../client/devices/recovery.js';
import { clientContext } from '../config/client.js';
import { callOf, configOf, type Invocation } from '../invocation.js';
import { addressForSheet } from '../setup/recover.js';
import { agrees } from '../terminal/prompt.js';
import { qrCode } from '../terminal/qr-code.js';

const QUESTION = `This adds a recovery key to the group, and prints its sheet. Whoever has the
sheet can read all your clips, and revoke your devices.`;

/** The sheet's block alone, which is all that `pk join -recovery` needs. It may scroll, since it is shown only once. */
function picture(sheet: string): Promise<string | undefined> {
  const [begin = '', ...lines] = sheet.slice(sheet.indexOf('BEGIN')).trim().split('\n');
  const end = lines.pop() ?? '';
  const screen = { isTTY: true, columns: process.stdout.columns, rows: Infinity };
  return qrCode(`${begin} ${lines.join('').replaceAll(' ', '')} ${end}`, screen, '');
}

export async function run(invocation: Invocation): Promise<void> {
  const { flags, reporter, signal } = invocation;
  const config = configOf(invocation);
  const confirm = async (): Promise<boolean> => {
    if (flags.yes) return true;
    await reporter.show(QUESTION);
    return agrees(signal);
  };
  const call = callOf(invocation);
  const made = await addRecoveryKey(clientContext(config), addressForSheet(config), { ...call, confirm });
  const code = process.stdout.isTTY && !reporter.json ? await picture(made.sheet) : undefined;
  await reporter.answer([{ event: 'recovery', ...made }], code ? `${code}\n\n${made.sheet}` : made.sheet);
  if (!process.stdout.isTTY)
    reporter.note(`Added the recovery key ${made.name}. Move its sheet to a password manager or to paper.`);
}
