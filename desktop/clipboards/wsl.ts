// The clipboard of Windows from WSL, where no call reaches Win32: through PowerShell and Windows Forms.
import { KiB } from '../../crypto/bytes.js';
import { scriptedClipboard } from './scripted.js';
import { ask } from './tools.js';

// Left to PowerShell, an error would be written as XML.
const PRELUDE = `$ErrorActionPreference = 'Stop'; $ProgressPreference = 'SilentlyContinue'
trap { [Console]::Error.WriteLine($_.Exception.Message); exit 1 }
Add-Type -AssemblyName System.Windows.Forms, System.Drawing`;

// The first two formats mark a secret by being there, and the other two by holding a zero.
const read = (evenSecret: boolean): string => `${PRELUDE}
function Test-Secret {
  if ($${String(evenSecret)}) { return $false }
  $data = [Windows.Forms.Clipboard]::GetDataObject()
  if (-not $data) { return $false }
  foreach ($format in 'ExcludeClipboardContentFromMonitorProcessing', 'Clipboard Viewer Ignore') {
    if ($data.GetDataPresent($format)) { return $true }
  }
  foreach ($format in 'CanIncludeInClipboardHistory', 'CanUploadToCloudClipboard') {
    if ($data.GetDataPresent($format) -and $data.GetData($format).ReadByte() -eq 0) { return $true }
  }
  $false
}
if (Test-Secret) { 'secret'; exit }
$data = [Windows.Forms.Clipboard]::GetDataObject()
if (-not $data -or -not $data.GetFormats()) { 'empty'; exit }
$isText = $data.GetDataPresent('UnicodeText')
$label = 'content:'
if ($data.GetDataPresent('PNG') -and (-not $isText -or $data.GetDataPresent('FileDrop'))) {
  $bytes = $data.GetData('PNG').ToArray()
} elseif ($data.GetDataPresent('FileDrop')) {
  $label = 'files:'
  $bytes = [Text.Encoding]::UTF8.GetBytes($data.GetData('FileDrop') -join [char]0)
} elseif ($isText) {
  $bytes = [Text.Encoding]::UTF8.GetBytes([Windows.Forms.Clipboard]::GetText())
} elseif ([Windows.Forms.Clipboard]::ContainsImage()) {
  $png = New-Object IO.MemoryStream
  [Windows.Forms.Clipboard]::GetImage().Save($png, [Drawing.Imaging.ImageFormat]::Png)
  $bytes = $png.ToArray()
} else { 'other-type'; exit }
if (Test-Secret) { 'secret'; exit }
[Console]::Out.Write($label +  [Convert]::ToBase64String($bytes))`;

const write = `${PRELUDE}
$parts = @{}
foreach ($match in [regex]::Matches([Console]::In.ReadToEnd(), '"(\\w+)":"([^"]*)"')) {
  $parts[$match.Groups[1].Value] = [Convert]::FromBase64String($match.Groups[2].Value)
}
$data = New-Object Windows.Forms.DataObject
if ($parts.text) { $data.SetText([Text.Encoding]::UTF8.GetString($parts.text)) }
$type = if ($parts.type) { [Text.Encoding]::UTF8.GetString($parts.type) }
if ($type -and $type -ne 'image/webp') { $data.SetImage([Drawing.Image]::FromStream([IO.MemoryStream]::new($parts.image))) }
if ($type) { $data.SetData($(if ($type -eq 'image/png') { 'PNG' } else { $type }), $false, [IO.MemoryStream]::new($parts.image)) }
if ($parts.path) {
  $files = New-Object Collections.Specialized.StringCollection
  $files.AddRange([Text.Encoding]::UTF8.GetString($parts.path).Split([char]0))
  $data.SetFileDropList($files)
}
[Windows.Forms.Clipboard]::SetDataObject($data, $true, 10, 100)`;

// 0x031D is WM_CLIPBOARDUPDATE, and the parent -3 makes a window that only takes messages.
const watch = `${PRELUDE}
Add-Type -ReferencedAssemblies System.Windows.Forms -TypeDefinition @'
using System;
using System.Runtime.InteropServices;
using System.Windows.Forms;
public class Listener : NativeWindow {
  [DllImport("user32.dll")] static extern bool AddClipboardFormatListener(IntPtr window);
  public Listener() {
    CreateHandle(new CreateParams { Parent = new IntPtr(-3) });
    AddClipboardFormatListener(Handle);
    Console.WriteLine();
  }
  protected override void WndProc(ref Message message) {
    if (message.Msg == 0x031D) Console.WriteLine();
    base.WndProc(ref message);
  }
}
'@
$listener = New-Object Listener
[Windows.Forms.Application]::Run()`;

/** Under WSL, Windows knows a file by another path. */
async function convertPath(flag: '-w' | '-u', path: string): Promise<string> {
  if (!process.env.WSL_DISTRO_NAME) return path;
  const converted = await ask({ command: 'wslpath', install: 'It is part of WSL' }, [flag, path], 64 * KiB);
  return Buffer.from(converted ?? [])
    .toString()
    .replace(/\n$/, '');
}

export const wslClipboard = scriptedClipboard({
  name: 'windows',
  tool: { command: 'powershell.exe', install: 'It is part of Windows: put its folder on the PATH' },
  invoke: (script) => [
    '-NoProfile',
    '-NonInteractive',
    '-STA',
    '-EncodedCommand',
    Buffer.from(script, 'utf16le').toString('base64'),
  ],
  nativePath: (path) => convertPath('-w', path),
  ownPath: (path) => convertPath('-u', path),
  read,
  write,
  watch,
});
