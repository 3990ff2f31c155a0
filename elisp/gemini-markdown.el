;;; gemini-markdown.el --- Markdown in replies  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A reply is rendered a line at a time, with text properties, and no line is
;; looked at again once it is complete.  The text itself stays as the model
;; wrote it, so that it can be copied.

;;; Code:

(require 'button)
(require 'gemini-service)

(defface gemini-heading '((t :inherit font-lock-function-name-face :weight bold))
  "Face for the headings of a reply."
  :group 'gemini)

(defface gemini-code '((t :inherit font-lock-constant-face))
  "Face for code within a line."
  :group 'gemini)

(defconst gemini--languages
  '(("elisp" . "el") ("emacs-lisp" . "el") ("javascript" . "js") ("typescript" . "ts")
    ("python" . "py") ("ruby" . "rb") ("rust" . "rs") ("bash" . "sh") ("shell" . "sh")
    ("c++" . "cpp") ("perl" . "pl") ("scheme" . "scm") ("haskell" . "hs") ("markdown" . "md"))
  "The file extensions of languages that are called something else.")

(defvar-local gemini--fence nil
  "The fence of the code block that is open, if one is.")

(defvar-local gemini--code-buffer nil
  "A hidden buffer that holds the open code block in its major mode.")

(defvar-local gemini--highlighting nil
  "Non-nil if the open code block is in a language that Emacs knows.")

;;;; Links

(define-button-type 'gemini-place
  'action #'gemini--visit-place 'follow-link t 'help-echo "Go to this line")

(defun gemini--visit-place (button)
  "Go to the file and line that BUTTON names."
  (pcase-let* ((`(,path . ,line) (button-get button 'gemini-place))
               (file (gemini--checked-file path gemini--root)))
    (unless (file-exists-p file) (user-error "There is no %s, unless as a proposal" path))
    ;; The agent's line numbers are those of its proposal, not of the user's text.
    (setq line (plist-get (gemini--ask gemini--task "line" :path (gemini--path file) :line line)
                          :line))
    (pop-to-buffer (gemini--visit file))
    (widen)
    (goto-char (gemini--line-position line))))

(defun gemini--link-addresses (start end)
  "Make a button of each Markdown link and web address between START and END."
  (goto-char start)
  (while (re-search-forward
          "\\[\\([^][]+\\)](\\([^() ]+\\))\\|\\(https?://[^][ ()<>`\"]*[[:alnum:]/]\\)" end t)
    (let* ((label (if (match-beginning 1) 1 3))
           (target (match-string-no-properties (if (= label 1) 2 3)))
           (from (match-beginning label))
           (to (match-end label)))
      (when (= label 1)
        (put-text-property (1- from) from 'invisible 'gemini-markup)
        ;; The target stays visible, since the model could give it a misleading label.
        (put-text-property to (1+ to) 'display " ")
        (put-text-property (1+ to) (point) 'font-lock-face 'shadow))
      (if (string-match-p "\\`https?://" target)
          (make-text-button from to 'action (lambda (_) (browse-url target))
                            'follow-link t 'font-lock-face 'link)
        (when (string-match "\\`\\([^:#]+\\)\\(?:\\(?::\\|#L\\)\\([0-9]\\{1,7\\}\\)\\)?" target)
          (make-text-button from to 'type 'gemini-place 'font-lock-face 'link
                            'gemini-place (cons (match-string 1 target)
                                                (string-to-number
                                                 (or (match-string 2 target) "1")))))))))

(defun gemini--link-places (start end)
  "Make a link of each file:line between START and END."
  (goto-char start)
  (while (re-search-forward ":\\([0-9]\\{1,7\\}\\)" end t)
    (let* ((line (string-to-number (match-string 1)))
           (colon (match-beginning 0))
           (from (save-excursion (goto-char colon)
                                 (skip-chars-backward "[:alnum:]_./+@-" (max start (- colon 255)))
                                 (point)))
           (path (buffer-substring-no-properties from colon)))
      (when (and (string-match-p "[./][[:alpha:]]\\|file\\'" path)
                 (not (string-prefix-p "//" path)))
        (make-text-button from (point) 'type 'gemini-place 'gemini-place (cons path line)
                          'font-lock-face 'link)))))

;;;; Prose

(defun gemini--render-prose (start end)
  "Render the line of prose between START and END."
  (remove-text-properties start end '(font-lock-face nil invisible nil button nil category nil))
  (goto-char start)
  (cond ((looking-at "#+ ") (put-text-property start end 'font-lock-face 'gemini-heading))
        ((looking-at " *>") (put-text-property start end 'font-lock-face 'font-lock-doc-face))
        ((looking-at " *\\([-*+]\\|[0-9]+\\.\\) ")
         (put-text-property start (match-end 0) 'font-lock-face 'font-lock-builtin-face)
         (put-text-property start end 'wrap-prefix (make-string (- (match-end 0) start) ?\s))))
  (while (re-search-forward "`\\([^`]+\\)`\\|\\*\\*\\([^*]+\\)\\*\\*\\|\\B\\*\\(\\w[^*]*\\)\\*\\B"
                            end t)
    (let ((group (cond ((match-beginning 1) 1) ((match-beginning 2) 2) (t 3))))
      (put-text-property (match-beginning 0) (match-beginning group) 'invisible 'gemini-markup)
      (put-text-property (match-end group) (match-end 0) 'invisible 'gemini-markup)
      (put-text-property (match-beginning group) (match-end group)
                         'font-lock-face (nth group '(nil gemini-code bold italic)))
      (when (> group 1)
        (goto-char (match-beginning group))
        (gemini--render-code-spans (match-end 0)))))
  (gemini--link-places start end)
  (gemini--link-addresses start end))

(defun gemini--render-code-spans (end)
  "Hide the quotes of the code between point and END, and move there."
  (while (search-forward "`" end 'move)
    (put-text-property (1- (point)) (point) 'invisible 'gemini-markup)))

;;;; Code blocks

(defvar gemini-code-map
  (let ((map (make-sparse-keymap)))
    (define-key map "w" #'gemini-copy-code)
    map)
  "Keys for the code blocks of a reply.")

;; Lines of code share these through a `category', which saves memory in long replies.
(put 'gemini--code-line 'gemini-code t)
(put 'gemini--code-line 'keymap gemini-code-map)

(defun gemini--language-mode (language)
  "Return the major mode that a file in LANGUAGE would get, if it is for text.
The language comes from the model, so it is never turned into the name
of a function: `auto-mode-alist' decides."
  (let* ((extension (or (cdr (assoc language gemini--languages)) language))
         (mode (or (assoc-default (concat "code." extension) auto-mode-alist #'string-match-p)
                   (and (member extension '("ts" "tsx")) 'js-mode)
                   (and (equal extension "diff") 'diff-mode))))
    (when (and (symbolp mode) (fboundp mode))
      (autoload-do-load (indirect-function mode) mode)
      (when (symbolp (symbol-function mode)) (setq mode (symbol-function mode)))
      (and (or (gemini--editing-mode-p mode) (eq mode 'diff-mode)) mode))))

(defun gemini--open-code (fence language)
  "Begin a block of LANGUAGE that FENCE will end."
  (setq gemini--fence fence)
  (with-demoted-errors "Highlighting a reply: %S"
    (when-let* ((mode (gemini--language-mode (downcase language))))
      (with-current-buffer (gemini--code-buffer)
        (erase-buffer)
        ;; Starting a mode is slow, and the next block is likely to be in the same.
        (unless (eq major-mode mode)
          (let ((inhibit-message t))
            (delay-mode-hooks (funcall mode)))
          (setq-local diff-font-lock-syntax nil)))
      (setq gemini--highlighting t))))

(defun gemini--code-buffer ()
  "Return the conversation's hidden buffer for code."
  (unless (buffer-live-p gemini--code-buffer)
    (setq gemini--code-buffer (generate-new-buffer " *gemini code*" t))
    (add-hook 'kill-buffer-hook (apply-partially #'kill-buffer gemini--code-buffer) nil t))
  gemini--code-buffer)

(defun gemini--render-code (start end)
  "Highlight the line of code between START and END."
  (remove-text-properties start end '(font-lock-face nil invisible nil))
  (when (and gemini--highlighting (< (- end start) 500))
    (let* ((line (buffer-substring-no-properties start end))
           (styled (with-current-buffer (gemini--code-buffer)
                     ;; Some modes scan the whole buffer for each line, so it is kept short.
                     (when (> (buffer-size) 4000) (erase-buffer))
                     (let ((from (goto-char (point-max))))
                       (insert line "\n")
                       (with-demoted-errors "Highlighting a reply: %S"
                         (font-lock-ensure from (point-max)))
                       (buffer-substring from (1- (point-max))))))
           (at 0))
      (while (< at (length line))
        (let ((next (next-single-property-change at 'face styled (length line))))
          (when-let* ((face (get-text-property at 'face styled)))
            (put-text-property (+ start at) (+ start next) 'font-lock-face face))
          (setq at next))))))

(defun gemini-copy-code ()
  "Copy the code block at point, or else the last one before it."
  (interactive nil gemini-shell-mode)
  (let ((end (if (get-text-property (point) 'gemini-code)
                 (next-single-property-change (point) 'gemini-code)
               (previous-single-property-change (1+ (min (point) (1- (point-max)))) 'gemini-code))))
    (unless end (user-error "There is no code block"))
    (let ((start (or (previous-single-property-change end 'gemini-code) (point-min))))
      (kill-new (buffer-substring-no-properties start end))
      (message "Copied %d lines" (count-lines start end)))))

;;;; Tables

(defconst gemini--table-rows 60
  "How many rows of a table are aligned.")

(defvar-local gemini--table nil
  "The rows of the table that is being printed, the last first.
Each is (PADDING . CELLS), and a cell is (POSITION-OF-BAR . WIDTH).")

(defvar-local gemini--table-widths nil
  "The width of each of its columns.")

(defun gemini--visible-width (start end)
  "Return how many columns the text between START and END takes."
  (let ((width 0))
    (while (< start end)
      (let ((next (next-single-property-change start 'invisible nil end)))
        (unless (get-text-property start 'invisible)
          (setq width (+ width (string-width (buffer-substring-no-properties start next)))))
        (setq start next)))
    width))

(defun gemini--align-row (start end)
  "Align the complete line between START and END, if it is a row of a table.
Each bar is displayed with the padding that its column needs."
  (goto-char start)
  (cond ((not (looking-at " *|.*| *$")) (setq gemini--table nil gemini--table-widths nil))
        ((< (length gemini--table) gemini--table-rows)
         (let ((rule (looking-at "[-:| ]+$"))
               (from (search-forward "|"))
               (row nil))
           (while (search-forward "|" end t)
             (unless (eq (char-before (1- (point))) ?\\)
               (push (cons (1- (point)) (gemini--visible-width from (1- (point)))) row)
               (setq from (point))))
           (when rule (put-text-property start end 'font-lock-face 'shadow))
           (push (cons (if rule ?- ?\s) (nreverse row)) gemini--table))
         (let* ((old gemini--table-widths)
                (new (mapcar #'cdr (cdar gemini--table))))
           (setq gemini--table-widths
                 (append (seq-mapn #'max old new) (nthcdr (length new) old)
                         (nthcdr (length old) new)))
           (mapc #'gemini--pad-row
                 (if (equal old gemini--table-widths) (list (car gemini--table)) gemini--table))))))

(defun gemini--pad-row (row)
  "Pad each cell of ROW, whose first element is the character to do it with."
  (seq-mapn (pcase-lambda (`(,bar . ,width) wanted)
              (put-text-property bar (1+ bar) 'display
                                 (concat (make-string (- wanted width) (car row)) "|")))
            (cdr row) gemini--table-widths))

;;;; Lines

(defun gemini--render-line (start end complete)
  "Render the line of a reply between START and END, which may not be COMPLETE."
  (goto-char start)
  (let* ((fence (and (looking-at " *\\(```+\\|~~~+\\) *\\([[:alnum:]+#-]*\\)[^`\n]*$")
                     (match-string 1)))
         (language (and fence (match-string-no-properties 2))))
    (cond ((and fence (or (not gemini--fence)
                          (and (string-prefix-p gemini--fence fence) (string-empty-p language))))
           (put-text-property start end 'font-lock-face 'shadow)
           (when complete
             (if gemini--fence (gemini--end-markup) (gemini--open-code fence language))))
          ((not gemini--fence)
           (gemini--render-prose start end)
           (when complete (gemini--align-row start end)))
          (complete (put-text-property start (1+ end) 'category 'gemini--code-line)
                    (gemini--render-code start end)))))

(defun gemini--end-markup ()
  "Forget the code block or the table that is open."
  (setq gemini--fence nil gemini--highlighting nil gemini--table nil gemini--table-widths nil))

(provide 'gemini-markdown)
;;; gemini-markdown.el ends here
