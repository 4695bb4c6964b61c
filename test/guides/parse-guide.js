const FENCE = /^( *)```(\w*)[^\n]*\n([\s\S]*?)^\1```[ \t]*$/gm;
const HEREDOC = /<<-?\s*['"]?(\w+)['"]?/;
const ASKS_FOR_MORE = /(?:\\|\||&&)$/;
const CONTINUES = /^(?:\s|(?:done|fi|else|elif|esac)\b|\})/;

/**
 * The `sh` blocks of a page, as `{ commands, shows }`. A command is `{ text, exitCode, background }`.
 * `shows` has the lines of a `text` block that follows with nothing in between.
 */
export function parseGuide(markdown) {
  const page = markdown.replaceAll('\r\n', '\n');
  const fences = [...page.matchAll(FENCE)].map((match) => ({
    language: match[2],
    lines: match[3].split('\n').map((line) => line.slice(match[1].length)),
    start: match.index,
    end: match.index + match[0].length,
  }));
  return fences.flatMap(({ language, lines, end }, index) => {
    if (language !== 'sh') return [];
    const next = fences[index + 1];
    const isOutput = next?.language === 'text' && page.slice(end, next.start).trim() === '';
    return {
      commands: splitCommands(lines).map(describe),
      shows: isOutput ? next.lines.filter((line) => line.trim()) : [],
    };
  });
}

function splitCommands(lines) {
  const commands = [];
  let terminator;
  for (const line of lines) {
    if (!terminator && /^\s*(?:#|$)/.test(line)) continue;
    const current = commands.at(-1);
    if (current && (terminator || ASKS_FOR_MORE.test(current.at(-1)) || CONTINUES.test(line))) current.push(line);
    else commands.push([line]);
    if (!terminator) terminator = HEREDOC.exec(line)?.[1];
    else if (line.trim() === terminator) terminator = undefined;
  }
  return commands.map((command) => command.join('\n'));
}

function describe(text) {
  const background = /[^&]&\s*(?:#[^\n]*)?$/.test(text);
  return { text, exitCode: Number(/\s# exits? (\d+)\b[^\n]*$/.exec(text)?.[1] ?? 0), background };
}
