// Finding places by what a reader types.

// "King's Lynn", "Kings Lynn" and "kings-lynn" are the same, and so are "&" and "and".
const plain = (text) =>
  text
    .normalize("NFD")
    .toLowerCase()
    .replace(/[\p{M}'’]/gu, "")
    .replaceAll("&", " and ")
    .replace(/[^\p{L}\p{N}+<>]+/gu, " ")
    .trim();

// How well a place fits: 0 is best, and Infinity is not at all.
function misfit(place, typed) {
  const query = plain(typed);
  const [name, code, region] = (place.plain ??= [place.name, place.code, place.region].map(plain));
  const words = query.split(" ");
  const fits = [
    place.name === typed.trim(),
    query && (name === query || code === query),
    query && `${name} `.startsWith(`${query} `),
    query && name.startsWith(query),
    query && words.every((word) => ` ${name}`.includes(` ${word}`)),
    (query || !typed.trim()) && words.every((word) => `${name} ${code} ${region}`.includes(word)),
  ];
  return fits.some(Boolean) ? fits.findIndex(Boolean) : Infinity;
}
