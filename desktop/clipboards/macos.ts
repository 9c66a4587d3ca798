// NSPasteboard, through JavaScript for Automation. pbcopy knows neither images nor the marks of nspasteboard.org.
import { scriptedClipboard } from './scripted.js';

const PRELUDE = `ObjC.import('AppKit'); const board = $.NSPasteboard.generalPasteboard;`;

const SECRET_MARKS = [
  'org.nspasteboard.ConcealedType',
  'org.nspasteboard.TransientType',
  'com.agilebits.onepassword',
  'net.antelle.keeweb',
];

// 4 is NSUTF8StringEncoding, and also NSBitmapImageFileTypePNG.
const read = (evenSecret: boolean): string => `${PRELUDE}
function run() {
  const has = (type) => (ObjC.deepUnwrap(board.types) || []).includes(type);
  const isSecret = () => ${String(!evenSecret)} && ${JSON.stringify(SECRET_MARKS)}.some(has);
  if (isSecret()) return 'secret';
  const isText = has('public.utf8-plain-text');
  let data;
  if (has('public.png') && (!isText || has('public.file-url'))) data = board.dataForType('public.png');
  else if (isText) data = board.dataForType('public.utf8-plain-text');
  else if (has('public.tiff')) data = $.NSBitmapImageRep.imageRepWithData(board.dataForType('public.tiff')).representationUsingTypeProperties(4, $({}));
  else return (ObjC.deepUnwrap(board.types) || []).length ? 'other-type' : 'empty';
  if (isSecret()) return 'secret';
  return data.isNil() ? 'empty' : 'content:' + data.base64EncodedStringWithOptions(0).js;
}`;

const write = `${PRELUDE}
const string = (data) => $.NSString.alloc.initWithDataEncoding(data, 4);
const decode = (text) => $.NSData.alloc.initWithBase64EncodedStringOptions(text, 0);
const parts = JSON.parse(string($.NSFileHandle.fileHandleWithStandardInput.readDataToEndOfFile).js);
board.clearContents;
if (parts.path) board.setStringForType($.NSURL.fileURLWithPath(string(decode(parts.path))).absoluteString, 'public.file-url');
if (parts.image) board.setDataForType(decode(parts.image), 'public.png');
if (parts.text) board.setDataForType(decode(parts.text), 'public.utf8-plain-text');`;

// macOS has no event for this. Reading the counter costs next to nothing, and does not read the content.
const watch = `${PRELUDE}
for (let seen; ; delay(0.2)) {
  if (seen === board.changeCount) continue;
  seen = board.changeCount;
  $.NSFileHandle.fileHandleWithStandardOutput.writeData($('\\n').dataUsingEncoding(4));
}`;

export const macosClipboard = scriptedClipboard({
  name: 'macos',
  tool: { command: 'osascript', install: 'It is part of macOS: put /usr/bin on the PATH' },
  invoke: (script) => ['-l', 'JavaScript', '-e', script],
  read,
  write,
  watch,
});
