import { encodeHeader, END_OF_ARCHIVE, paddingFor } from '../../client/files/tar-writer.js';

/** Each entry is a name and a file's content, or `{ target }` for a link. A folder has only its name. */
export function tarOf(entries) {
  const parts = entries.flatMap(([name, content]) => {
    const link = content?.target && { target: content.target, alias: content.target };
    const bytes = Buffer.from(link ? '' : (content ?? ''));
    const kind = link ? 'link' : content === undefined ? 'folder' : 'file';
    const header = encodeHeader({
      kind,
      name,
      alias: name,
      link,
      mode: 0o4777,
      seconds: 0,
      size: bytes.length,
    });
    return [header, bytes, paddingFor(bytes.length)];
  });
  return Buffer.concat([...parts, END_OF_ARCHIVE]);
}
