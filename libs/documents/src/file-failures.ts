type Wording = Readonly<Record<string, string>>;

const READ_FAILURES: Wording = {
  ENOENT: 'there is no such file',
  EACCES: 'permission to read it is denied',
  EISDIR: 'this is a folder, not a file',
};

const WRITE_FAILURES: Wording = {
  ENOENT: 'its folder does not exist',
  EACCES: 'permission to write it is denied',
  EISDIR: 'this is a folder; name a file',
  ENOTDIR: 'a part of its path is a file, not a folder',
  ENOSPC: 'the disk is full',
};

function inWords(wording: Wording, error: unknown): string {
  const { code = '', message } = error as NodeJS.ErrnoException;
  return wording[code] ?? message;
}

/** Completes "FILE: ", for an error of the file system. */
export const whyUnreadable = (error: unknown): string => inWords(READ_FAILURES, error);
export const whyUnwritable = (error: unknown): string => inWords(WRITE_FAILURES, error);
