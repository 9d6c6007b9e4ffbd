/** Linux refuses an argument of over 128 KiB, and a character may take three bytes. */
const MAX_ARGUMENT_CHARACTERS = 32_768;

/** A POSIX shell command. The key is left to a variable, so that it stays out of clipboards and histories. */
export function curlCommand(url: string, body: object, needsKey: boolean): string {
  // Invisible characters are escaped, so that a terminal cannot act on them and the command reads as it runs.
  const json = JSON.stringify(body).replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) =>
    character.replace(/[^]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`),
  );
  const data =
    json.length > MAX_ARGUMENT_CHARACTERS ? `--data-binary @- <<'JSON'\n${json}\nJSON` : `-d ${quote(json)}`;
  return [
    `curl ${quote(url)}`,
    ...(needsKey ? ['-H "Authorization: Bearer $TOKUN_API_KEY"'] : []),
    "-H 'Content-Type: application/json'",
    data,
  ].join(' \\\n  ');
}

function quote(text: string): string {
  return `'${text.replaceAll("'", String.raw`'\''`)}'`;
}
