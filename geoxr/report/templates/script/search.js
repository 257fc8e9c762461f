// Finds samples by their labels, from the search box and from links in the text.

const MOST_SUGGESTED = 12;

const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").trim().toLowerCase();

// `go` takes a sample's row, and whether it was named in the text. `fail` takes what was typed.
function offerSearch(form, labels, go, fail) {
  const [input, list] = [form.querySelector("input"), form.querySelector("datalist")];
  let keys;

  // The label itself, then those that differ in case or accents, start so, or hold it.
  function matches(text) {
    keys ??= labels.map(folded);
    const key = folded(text);
    const tests = [
      (at) => labels[at] === text,
      (at) => keys[at] === key,
      (at) => keys[at].startsWith(key),
      (at) => keys[at].includes(key),
    ];
    return key ? [...new Set(tests.flatMap((test) => [...keys.keys()].filter(test)))] : [];
  }

  function search() {
    const [first] = matches(input.value);
    if (first !== undefined) go(first, false);
    else if (input.value.trim()) fail(input.value);
  }

  input.addEventListener("input", (event) => {
    // A suggestion that is picked comes without a key.
    if (input.value && (event.inputType ?? "insertReplacementText") === "insertReplacementText") search();
    else list.replaceChildren(...matches(input.value).slice(0, MOST_SUGGESTED).map((at) => new Option(labels[at], labels[at])));
  });
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    search();
  });
  document.addEventListener("click", (event) => {
    const at = labels.indexOf(event.target.closest("a.site")?.textContent);
    if (at < 0) return;
    event.preventDefault();
    go(at, true);
  });
}
