export async function qrCode(text: string, isOnTerminal: boolean): Promise<string> {
  const { renderUnicodeCompact } = await import('uqr');
  // A scanner needs dark on light, whatever the terminal's own colours are.
  const rows = renderUnicodeCompact(text, { border: 2 }).split('\n');
  return rows.map((row) => (isOnTerminal ? `  \x1b[97;40m${row}\x1b[0m` : `  ${row}`)).join('\n');
}
