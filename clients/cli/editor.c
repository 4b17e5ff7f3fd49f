#include "clients/cli/editor.h"

#include "clients/cli/complete.h"

#include <errno.h>
#include <fcntl.h>
#include <histedit.h>
#include <langinfo.h>
#include <locale.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <wchar.h>

enum {
    HISTORY_SIZE = 1000,
    CHOICES_SHOWN = 100,
    DEFAULT_WIDTH = 80,
};

/* libedit's callbacks and the output's hook have no context of their own. */
static struct {
    Session *session;
    EditLine *line;
    History *history;
    Buf history_path;
    bool erased; /* the line being typed is off the screen */
} editor;

static char prompt_text[] = "reactd> ";

static char *get_prompt(EditLine *line)
{
    (void)line;
    return prompt_text;
}

static size_t screen_width(void)
{
    struct winsize size;
    bool known = ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0;
    return known ? size.ws_col : DEFAULT_WIDTH;
}

static void erase_line(void)
{
    if (editor.erased) {
        return;
    }
    const LineInfoW *info = el_wline(editor.line);
    int typed = wcswidth(info->buffer, (size_t)(info->cursor - info->buffer));
    size_t rows = (strlen(prompt_text) + (size_t)(typed > 0 ? typed : 0)) / screen_width();
    if (rows > 0) {
        printf("\033[%zuA", rows);
    }
    fputs("\r\033[J", stdout);
    fflush(stdout);
    editor.erased = true;
}

static void restore_line(void)
{
    if (editor.erased) {
        editor.erased = false;
        el_set(editor.line, EL_REFRESH);
    }
}

static int read_character(EditLine *line, wchar_t *character)
{
    (void)line;
    mbstate_t state = {0};
    while (!session_interrupted) {
        bool readable = session_await_input(editor.session);
        restore_line();
        if (!readable) {
            continue;
        }
        char byte;
        ssize_t count = read(STDIN_FILENO, &byte, 1);
        if (count == 0 || (count < 0 && errno != EINTR && errno != EAGAIN)) {
            return 0;
        }
        size_t size = count > 0 ? mbrtowc(character, &byte, 1, &state) : (size_t)-2;
        if (size == (size_t)-1) {
            state = (mbstate_t){0};
        } else if (size != (size_t)-2) {
            return 1;
        }
    }
    errno = EINTR;
    return -1;
}

static Text common_start(const Words *choices)
{
    Text common = text_of(choices->at[0].text);
    for (size_t i = 1; i < choices->len; i++) {
        size_t len = 0;
        while (len < common.len && choices->at[i].text[len] == common.data[len]) {
            len++;
        }
        common.len = len;
    }
    common.len = text_valid_len(common);
    return common;
}

static void list_choices(const Words *choices)
{
    Buf out = {0};
    size_t column = 0;
    for (size_t i = 0; i < choices->len && i < CHOICES_SHOWN; i++) {
        Text choice = text_of(choices->at[i].text);
        choice.len -= choice.data[choice.len - 1] == ' ';
        size_t width = text_count(choice) + 2;
        if (column > 0 && column + width > screen_width()) {
            buf_add_char(&out, '\n');
            column = 0;
        }
        buf_printf(&out, "%.*s  ", (int)choice.len, choice.data);
        column += width;
    }
    if (choices->len > CHOICES_SHOWN) {
        buf_printf(&out, "\nand %zu more", choices->len - CHOICES_SHOWN);
    }
    output_line(buf_text(&out));
    buf_free(&out);
}

static unsigned char complete(EditLine *line, int key)
{
    (void)key;
    const LineInfo *info = el_line(line);
    Buf text = {0};
    buf_add(&text, (Text){info->buffer, (size_t)(info->cursor - info->buffer)});
    Completion completion = complete_line(editor.session, buf_string(&text));
    Text typed = text_from(buf_text(&text), text.len - completion.replaced);
    Text common = completion.choices.len > 0 ? common_start(&completion.choices) : typed;
    bool extends = common.len > typed.len;
    if (!extends && completion.choices.len > 1) {
        list_choices(&completion.choices);
    }
    restore_line();
    if (extends) {
        el_deletestr(line, (int)text_count(typed));
        text.len = 0;
        buf_add(&text, common);
        el_insertstr(line, buf_string(&text));
    }
    bool found = completion.choices.len > 0;
    words_free(&completion.choices);
    buf_free(&text);
    return found ? CC_REFRESH : CC_REFRESH_BEEP;
}

static void open_history(void)
{
    HistEvent event;
    history(editor.history, &event, H_SETSIZE, HISTORY_SIZE);
    history(editor.history, &event, H_SETUNIQUE, 1);
    const char *path = getenv("REACTCTL_HISTORY");
    if (path) {
        buf_add(&editor.history_path, text_of(path));
    } else if (getenv("HOME")) {
        buf_printf(&editor.history_path, "%s/.reactctl_history", getenv("HOME"));
    }
    if (editor.history_path.len > 0) {
        history(editor.history, &event, H_LOAD, buf_string(&editor.history_path));
    }
}

bool editor_open(Session *session)
{
    /* Keys and values are UTF-8 whatever the locale says. */
    setlocale(LC_CTYPE, "");
    if (strcmp(nl_langinfo(CODESET), "UTF-8") != 0) {
        setlocale(LC_CTYPE, "C.UTF-8");
    }
    editor.session = session;
    editor.line = el_init("reactctl", stdin, stdout, stderr);
    editor.history = history_init();
    if (!editor.line || !editor.history) {
        return output_fail(false, "cannot set up the terminal");
    }
    open_history();
    el_set(editor.line, EL_EDITOR, "emacs");
    el_set(editor.line, EL_SIGNAL, 1);
    el_set(editor.line, EL_PROMPT, get_prompt);
    el_set(editor.line, EL_HIST, history, editor.history);
    el_wset(editor.line, EL_GETCFN, read_character);
    el_wset(editor.line, EL_ADDFN, L"complete", L"Complete a command, flag or key", complete);
    el_set(editor.line, EL_BIND, "^I", "complete", NULL);
    el_set(editor.line, EL_BIND, "^R", "em-inc-search-prev", NULL);
    el_set(editor.line, EL_BIND, "^W", "ed-delete-prev-word", NULL);
    el_set(editor.line, EL_BIND, "\\e[3~", "ed-delete-next-char", NULL);
    el_source(editor.line, NULL);
    return true;
}

void editor_close(void)
{
    el_end(editor.line);
    history_end(editor.history);
    buf_free(&editor.history_path);
}

bool editor_read(Buf *line)
{
    output_set_overlay(erase_line);
    int count;
    const char *text = el_gets(editor.line, &count);
    output_set_overlay(NULL);
    line->len = 0;
    if (!text || session_interrupted) {
        putchar('\n');
        return session_interrupted;
    }
    buf_add(line, (Text){text, strcspn(text, "\n")});
    return true;
}

void editor_remember(const char *line)
{
    HistEvent event;
    history(editor.history, &event, H_ENTER, line);
    /* Values may be secrets, so the file is private from its first moment. */
    int fd = open(buf_string(&editor.history_path), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    if (fd >= 0) {
        close(fd);
        history(editor.history, &event, H_SAVE, editor.history_path.data);
    }
}
