// NSPasteboard, through JavaScript for Automation. pbcopy knows neither images nor the marks of nspasteboard.org.
import { scriptedClipboard } from './scripted.js';

const PRELUDE = `ObjC.import('AppKit'); const board = $.NSPasteboard.generalPasteboard;`;

const SECRET_MARKS = [
  'org.nspasteboard.ConcealedType',
  'org.nspasteboard.TransientType',
  'com.agilebits.onepassword',
  'net.antelle.keeweb',
];

/** Best first. */
const IMAGES = JSON.stringify({
  'image/gif': 'com.compuserve.gif',
  'image/png': 'public.png',
  'image/jpeg': 'public.jpeg',
  'image/webp': 'org.webmproject.webp',
  'image/bmp': 'com.microsoft.bmp',
});

// 4 is NSUTF8StringEncoding, and also NSBitmapImageFileTypePNG. Beside a file, Finder's TIFF is only its icon.
const read = (evenSecret: boolean, withHtml: boolean): string => `${PRELUDE}
function run() {
  const has = (type) => (ObjC.deepUnwrap(board.types) || []).includes(type);
  const isSecret = () => ${String(!evenSecret)} && ${JSON.stringify(SECRET_MARKS)}.some(has);
  const line = (label, data) => (data.isNil() ? '' : label + data.base64EncodedStringWithOptions(0).js + '\\n');
  if (isSecret()) return 'secret';
  const [isText, isFile, image] = [has('public.utf8-plain-text'), has('public.file-url'), Object.values(${IMAGES}).find(has)];
  let answer;
  if (image && (!isText || isFile)) answer = line('content:', board.dataForType(image));
  else if (isFile) {
    const urls = board.pasteboardItems.js.map((item) => item.stringForType('public.file-url')).filter((url) => !url.isNil());
    answer = line('files:', $(urls.map((url) => $.NSURL.URLWithString(url).filePathURL.path.js).join('\\0')).dataUsingEncoding(4));
  } else if (isText) answer = line('content:', board.dataForType('public.utf8-plain-text')) + (${String(withHtml)} ? line('html:', board.dataForType('public.html')) : '');
  else if (has('public.tiff')) answer = line('content:', $.NSBitmapImageRep.imageRepWithData(board.dataForType('public.tiff')).representationUsingTypeProperties(4, $({})));
  else return (ObjC.deepUnwrap(board.types) || []).length ? 'other-type' : 'empty';
  return isSecret() ? 'secret' : answer || 'other-type';
}`;

// What is set after the files goes to the first of them. 1 is NSPasteboardContentsCurrentHostOnly, which keeps a clip
// out of Universal Clipboard.
const write = `${PRELUDE}
const string = (data) => $.NSString.alloc.initWithDataEncoding(data, 4);
const decode = (text) => $.NSData.alloc.initWithBase64EncodedStringOptions(text, 0);
const parts = JSON.parse(string($.NSFileHandle.fileHandleWithStandardInput.readDataToEndOfFile).js);
board.prepareForNewContentsWithOptions(1);
if (parts.path) board.writeObjects($(string(decode(parts.path)).js.split('\\0').map((path) => $.NSURL.fileURLWithPath(path))));
if (parts.image) board.setDataForType(decode(parts.image), ${IMAGES}[string(decode(parts.type)).js]);
if (parts.html) board.setDataForType(decode(parts.html), 'public.html');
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
