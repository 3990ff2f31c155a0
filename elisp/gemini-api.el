;;; gemini-api.el --- What the agent may ask of Emacs  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A command from the agent is data.  It is read without being evaluated, looked
;; up in `gemini-api-commands', and its arguments are checked against their types
;; before any function sees them.  No command selects a window or moves point.
;;
;; No command reads a variable's value, or loads or visits the library that is
;; asked about.  The user's own set-up may hold passwords, so its source is not
;; given.
;;
;; Commands run in a timer, which holds up the user.  So one that lacks its
;; answer signals `gemini-not-yet', and is run again in a moment.

;;; Code:

(require 'compile)
(require 'gemini-buffers)
(require 'imenu)
;; Each is loaded by the time that its functions are called.
(cl-eval-when (compile) (require 'find-func) (require 'flymake) (require 'info) (require 'xref))

(defvar tags-file-name)
(defvar tags-table-list)
(declare-function eglot-current-server "ext:eglot")
(declare-function eglot-managed-p "ext:eglot")
(declare-function flycheck-get-checker-for-buffer "ext:flycheck")
(declare-function flycheck-buffer "ext:flycheck")
(declare-function flycheck-error-level "ext:flycheck")
(declare-function flycheck-error-line "ext:flycheck")
(declare-function flycheck-error-message "ext:flycheck")
(declare-function jsonrpc-name "jsonrpc" (connection) t)
(declare-function url-unhex-string "url-util")

(defcustom gemini-api-commands
  '((open-file gemini-api-open-file "Shows the user a place."
               (path path) (line integer optional))
    (highlight gemini-api-highlight "Highlights lines for the user."
               (path path) (first-line integer) (last-line integer))
    (show-places gemini-api-show-places
                 "Gives the user a list to step through. PLACES is ((\"path\" line \"text\") ...)."
                 (title string) (places places))
    (diagnostics gemini-api-diagnostics "Checks a file, or all open ones, with Flymake."
                 (path path optional))
    (definitions gemini-api-definitions "Where a name on that line is defined."
      (path path) (line integer) (name string))
    (references gemini-api-references "Where it is used."
                (path path) (line integer) (name string))
    (outline gemini-api-outline "A file's definitions." (path path))
    (open-buffers gemini-api-open-buffers "The project's open files.")
    (describe gemini-api-describe "An Emacs function's or variable's documentation." (name string))
    (source gemini-api-source "Its Lisp source." (name string))
    (info gemini-api-info "A node of an Info manual, such as elisp, or an entry of its index."
          (manual string) (topic string optional)))
  "All that the agent may ask of Emacs.
An entry is (NAME FUNCTION DESCRIPTION ARGUMENT...), and each
ARGUMENT is (NAME TYPE) or (NAME TYPE optional).  TYPE is `string',
`integer', `path' for a file in the project, or `places' for a list
of (PATH LINE TEXT).  FUNCTION runs in the project's folder and
returns a string for the model, which is told DESCRIPTION.

Removing an entry takes effect at once.  The model learns of a new
one when the agent next starts."
  :type '(repeat (cons symbol sexp))
  :risky t
  :group 'gemini)

(defcustom gemini-api-timeout 10
  "How many seconds a command of the agent may wait for its answer."
  :type 'number
  :safe #'numberp
  :group 'gemini)

(defface gemini-highlight '((t :inherit secondary-selection :extend t))
  "Face for the lines that the agent points at."
  :group 'gemini)

;;;; Waiting

(define-error 'gemini-not-yet "The answer is not there yet")

(defvar gemini--deadline nil
  "While a timer runs a command of the agent's, when that must be answered.")

(defun gemini--may-retry-p ()
  "Return non-nil if the running command has time to be run again."
  (and gemini--deadline (< (float-time) gemini--deadline)))

(defun gemini--until-input (function &rest args)
  "Call FUNCTION, an entry point of xref or imenu, with ARGS.
Its backend may wait for a language server.  In a timer, a key ends that
wait, and the command is run again."
  (if (not gemini--deadline)
      (apply function args)
    (pcase (while-no-input (list (apply function args)))
      (`(,answer) answer)
      (_ (signal 'gemini-not-yet nil)))))

;;;; Checking and running a command

(defconst gemini--command-size 32768
  "The most characters that a command may have.")

(defconst gemini--command-depth 8
  "How deeply the lists of a command may be nested.")

(defconst gemini--answer-size 20000
  "The most characters of an answer that the model is given.")

(defun gemini--describe-commands ()
  "Return `gemini-api-commands' as the agent is told it."
  (vconcat
   (mapcar (pcase-lambda (`(,name ,_function ,description . ,arguments))
             (list :name (symbol-name name) :description description
                   :args (vconcat (mapcar (pcase-lambda (`(,argument ,type ,optional))
                                            (gemini--fields :name (symbol-name argument)
                                                            :type (symbol-name type)
                                                            :optional (and optional t)))
                                          arguments))))
           gemini-api-commands)))

(defun gemini--read-command (text)
  "Read TEXT, which may hold only lists, symbols, plain strings and numbers.
The check comes first, because `read' can build cycles, byte code,
and strings that run code when they are shown."
  (when (> (length text) gemini--command-size) (user-error "The command is too long"))
  (let ((depth 0) (in-string nil) (escaped nil))
    (seq-doseq (char text)
      (cond (escaped (setq escaped nil))
            (in-string (setq escaped (eq char ?\\) in-string (not (eq char ?\"))))
            ((eq char ?\") (setq in-string t))
            ((eq char ?\)) (setq depth (1- depth)))
            ((eq char ?\() (when (> (setq depth (1+ depth)) gemini--command-depth)
                             (user-error "The command is nested too deeply")))
            ((not (or (<= ?a char ?z) (<= ?A char ?Z) (<= ?0 char ?9) (memq char '(?- ?_ ?+ ?\s))))
             (user-error "The command may hold only lists, names, strings and integers")))))
  (pcase (read-from-string text)
    (`(,(and form `(,(pred symbolp) . ,_)) . ,(pred (= (length text)))) form)
    (_ (user-error "The command must be one list that begins with a name"))))

(defun gemini--check-argument (value type root)
  "Return VALUE as a function wants it, if it has TYPE.  Paths lie in ROOT."
  (pcase (list type value)
    ((or `(string ,(pred stringp)) `(integer ,(pred fixnump))) value)
    (`(path ,(pred stringp)) (gemini--checked-file value root))
    (`(places ,(pred listp))
     (mapcar (lambda (place) (gemini--check-arguments place
                                                      '((path path) (line integer) (text string))
                                                      root))
             value))
    (_ (user-error "%S is not of the type %s" value type))))

(defun gemini--check-arguments (values arguments root)
  "Return VALUES checked against ARGUMENTS, with paths in ROOT."
  (unless (and (listp values)
               (<= (seq-count (lambda (argument) (not (nth 2 argument))) arguments)
                   (length values) (length arguments)))
    (user-error "The arguments are %s" (mapcar #'car arguments)))
  (seq-mapn (lambda (value argument) (gemini--check-argument value (nth 1 argument) root))
            values arguments))

(defun gemini--call-guarded (function values arguments root)
  "Call FUNCTION in ROOT with VALUES, if they fit its ARGUMENTS.
It cannot ask the user anything, and ends on a timeout or a quit.
So does the check, since a path may have to be looked up on a host."
  (when (and gemini--deadline (file-remote-p root) (not (file-remote-p root nil 'connected)))
    (user-error "The connection to %s is closed" (file-remote-p root 'host)))
  (with-temp-buffer
    (setq default-directory root)
    (let ((inhibit-interaction t)
          ;; `inhibit-interaction' lets dialogs through, and a timeout in one freezes a terminal.
          (use-dialog-box nil)
          (inhibit-quit nil))
      (with-timeout ((gemini--option 'gemini-api-timeout root)
                     (error "There was no answer in time"))
        (apply function (gemini--check-arguments values arguments root))))))

(defun gemini--dispatch (text root)
  "Run the command TEXT for the project ROOT.
Return (t . ANSWER), or (nil . REASON) if it is refused or fails.
Return (later . REASON) if it is to be run again in a moment."
  (condition-case failure
      (pcase-let* ((`(,name . ,values) (gemini--read-command text))
                   (`(,_ ,function ,_ . ,arguments)
                    (or (assq name gemini-api-commands)
                        (user-error "%s is not in `gemini-api-commands'" name)))
                   (answer (format "%s" (or (gemini--call-guarded function values arguments root)
                                            "Done."))))
        (cons t (if (> (length answer) gemini--answer-size)
                    (concat (substring answer 0 gemini--answer-size) "\n[The rest is left out.]")
                  answer)))
    (gemini-not-yet (cons (and (gemini--may-retry-p) 'later) (error-message-string failure)))
    (inhibited-interaction (cons nil "That would have had to ask the user something"))
    ((error quit) (cons nil (error-message-string failure)))))

(defun gemini--answer-command (connection id command root deadline)
  "Run COMMAND in ROOT, and answer the call ID of CONNECTION.
Until DEADLINE, the command may ask to be run again."
  (when (gemini--live-p connection)
    (pcase (let ((gemini--deadline deadline)) (gemini--dispatch command root))
      (`(later . ,_)
       (gemini--later 0.2 #'gemini--answer-command connection id command root deadline))
      (`(t . ,text) (gemini--respond connection id (list :text text)))
      (`(nil . ,reason) (gemini--respond connection id nil reason)))))

(defun gemini--api-buffer (file)
  "Return a buffer for FILE, which must exist and be of a sensible size."
  (cond ((gemini--secret-file-p file)
         (user-error "%s is encrypted" (file-relative-name file)))
        ((find-buffer-visiting file))
        ((not (file-regular-p file))
         (user-error "%s is not a file, or is only proposed so far" (file-relative-name file)))
        ((> (file-attribute-size (file-attributes file))
            (or large-file-warning-threshold most-positive-fixnum))
         (user-error "%s is too large to open" (file-relative-name file)))
        (t (gemini--visit-or-forget file))))

(defun gemini--visit-or-forget (file)
  "Visit FILE, which has no buffer yet, and leave none if that is cut short.
The user would later get it without its mode or its hooks."
  (let ((buffer nil))
    (unwind-protect (setq buffer (gemini--visit file))
      (when-let* (((not buffer)) (half-made (get-file-buffer file)))
        (with-current-buffer half-made (set-buffer-modified-p nil))
        (kill-buffer half-made)))))

;;;; Showing

(defvar gemini--highlight nil
  "The overlay on the lines that the agent last pointed at.")

(defun gemini--display-position (buffer position)
  "Show POSITION of BUFFER in some window, leaving the selected one as it is."
  (unless (and (eq buffer (window-buffer)) (pos-visible-in-window-p position))
    (let* ((split-height-threshold (min 12 (or split-height-threshold 12)))
           (window (display-buffer buffer '((display-buffer-reuse-window
                                             gemini--display-in-other-file-window
                                             display-buffer-pop-up-window)
                                            (inhibit-same-window . t)
                                            (inhibit-switch-frame . t)))))
      (when (and window (not (eq window (selected-window))))
        (with-current-buffer buffer
          (unless (<= (point-min) position (point-max)) (widen)))
        (set-window-point window position)))))

(defun gemini--other-file-window-p (window)
  "Whether WINDOW can be given another file, which the conversation's never can."
  (and (buffer-file-name (window-buffer window))
       (not (eq window (selected-window)))
       (not (window-dedicated-p window))
       (not (bound-and-true-p ediff-session-registry))))

(defun gemini--display-in-other-file-window (buffer alist)
  "Show BUFFER in place of another file.  ALIST is as for `display-buffer'."
  (when-let* ((window (seq-find #'gemini--other-file-window-p (window-list nil 'no-minibuffer))))
    (display-buffer-in-previous-window buffer `((previous-window . ,window) ,@alist))))

(defun gemini-api-open-file (file &optional line)
  "Show LINE of FILE."
  (with-current-buffer (gemini--api-buffer file)
    (let ((position (gemini--line-position (or line 1))))
      (gemini--display-position (current-buffer) position)
      (when line (pulse-momentary-highlight-one-line position))))
  "Shown.")

(defun gemini-api-highlight (file first last)
  "Show lines FIRST to LAST of FILE highlighted, until the next prompt."
  (with-current-buffer (gemini--api-buffer file)
    (gemini--unhighlight)
    (setq gemini--highlight (make-overlay (gemini--line-position first)
                                          (gemini--line-position (1+ last))))
    (overlay-put gemini--highlight 'face 'gemini-highlight)
    (gemini--display-position (current-buffer) (overlay-start gemini--highlight)))
  "Highlighted.")

(defun gemini--unhighlight ()
  "Remove the agent's highlight."
  (when gemini--highlight (delete-overlay gemini--highlight)))

(define-compilation-mode gemini-places-mode "Places"
  "Major mode for a list of places from the agent."
  ;; The rest of a line is the model's text, so the usual patterns must not see a file in it.
  (setq-local compilation-error-regexp-alist '(("^\\(\\./.+?\\):\\([0-9]+\\): " 1 2 nil 1)))
  (setq-local compilation-directory-matcher (list regexp-unmatchable)))

(defun gemini-api-show-places (title places)
  "List PLACES, each (FILE LINE TEXT), under TITLE for `next-error'."
  (let* ((lines (mapcar (pcase-lambda (`(,file ,line ,text))
                          (format "./%s:%d: %s" (file-relative-name file) line text))
                        places))
         (text (mapconcat #'gemini--one-line `(,(concat "Gemini: " title) "" ,@lines) "\n")))
    (with-current-buffer
        (gemini--fill-buffer "*gemini places*" #'gemini-places-mode default-directory text "\n")
      (setq next-error-last-buffer (current-buffer))
      (gemini--display-position (current-buffer) (point-min))))
  (format "%d places are shown." (length places)))

;;;; Definitions, outlines and buffers

(defun gemini--join-lines (lines empty)
  "Return LINES as one string, or EMPTY if there are none."
  (if lines (string-join lines "\n") empty))

(defun gemini--ask-xref (method name)
  "Call the xref METHOD for NAME, which is at point."
  (let ((backend (xref-find-backend)))
    ;; These backends would run grep or ask for a tags table.  The agent can search by itself.
    (when (and gemini--deadline
               (if (eq method #'xref-backend-references)
                   (memq backend '(elisp etags))
                 (and (eq backend 'etags) (not (or tags-file-name tags-table-list)))))
      (user-error "No language server is on for this file"))
    (gemini--until-input method backend (or (xref-backend-identifier-at-point backend) name))))

(defun gemini--xref (method file line name)
  "Return the results of the xref METHOD for NAME, which is on LINE of FILE."
  (let ((root default-directory))
    (with-current-buffer (gemini--api-buffer file)
      (save-excursion
        (save-restriction
          (widen)
          (goto-char (gemini--line-position line))
          (let ((case-fold-search nil))
            (unless (or (re-search-forward (concat "\\_<" (regexp-quote name) "\\_>")
                                           (line-end-position) t)
                        (search-forward name (line-end-position) t))
              (user-error "%s is not on line %d" name line)))
          (goto-char (match-beginning 0))
          (gemini--join-lines (mapcar (lambda (item) (gemini--describe-xref item root))
                                      (seq-take (gemini--ask-xref method name) 200))
                              "Nothing was found."))))))

(defun gemini--describe-xref (item root)
  "Return the xref ITEM as a line.  Only text from inside ROOT is quoted."
  (let* ((location (xref-item-location item))
         (file (expand-file-name (xref-location-group location)))
         (inside (file-in-directory-p file root))
         (line (or (xref-location-line location)
                   (when-let* ((marker (and inside (xref-location-marker location))))
                     (with-current-buffer (marker-buffer marker) (line-number-at-pos marker t))))))
    (if inside
        (format "%s:%s: %s" (file-relative-name file root) line
                (if (gemini--secret-file-p file) "(encrypted)"
                  (string-trim (xref-item-summary item))))
      (format "%s (outside the project)" file))))

(defun gemini-api-definitions (file line name)
  "Return the definitions of NAME, which is on LINE of FILE."
  (gemini--xref #'xref-backend-definitions file line name))

(defun gemini-api-references (file line name)
  "Return the references to NAME, which is on LINE of FILE."
  (gemini--xref #'xref-backend-references file line name))

(defun gemini--outline (index indent)
  "Return the imenu INDEX as lines that begin with INDENT."
  (mapcan (lambda (entry)
            (let ((place (if (consp (cdr entry)) (cadr entry) (cdr entry))))
              (cond ((consp place)
                     (cons (concat indent (car entry))
                           (gemini--outline (cdr entry) (concat indent "  "))))
                    ((overlayp place) (gemini--outline `((,(car entry) . ,(overlay-start place)))
                                                       indent))
                    ((and (number-or-marker-p place) (> place 0))
                     (list (format "%s%s: line %d" indent (car entry)
                                   (line-number-at-pos place t)))))))
          (delq nil (copy-sequence index))))

(defun gemini-api-outline (file)
  "Return the imenu index of FILE."
  (with-current-buffer (gemini--api-buffer file)
    (gemini--join-lines (gemini--outline (save-excursion
                                           (save-restriction
                                             (widen)
                                             (gemini--until-input imenu-create-index-function)))
                                         "")
                        "The outline is empty.")))

(defun gemini-api-open-buffers ()
  "Return the project's open files, the most recently used first."
  (let ((root default-directory))
    (gemini--join-lines
     (mapcar (lambda (buffer)
               (with-current-buffer buffer
                 (format "%s:%d%s%s" (file-relative-name (gemini--true-name) root)
                         (line-number-at-pos nil t)
                         (if (buffer-modified-p) " unsaved" "")
                         (if (get-buffer-window buffer t) " visible" ""))))
             (gemini--buffers-in root))
     "No file is open.")))

;;;; Diagnostics

(defvar-local gemini--checked-tick nil
  "The `buffer-chars-modified-tick' for which we have last started the checkers.")

(defvar-local gemini--published-tick nil
  "The `buffer-chars-modified-tick' when Eglot's server last sent diagnostics.")

(defun gemini--watch-eglot ()
  "Note when Eglot's servers send diagnostics.
Eglot tells Flymake that there are none before its server has looked,
and a file must not be called clean for that."
  (gemini--add-hook 'eglot-managed-mode-hook #'gemini--watch-eglot)
  (when (fboundp 'eglot-handle-notification)
    (advice-add 'eglot-handle-notification :after #'gemini--note-published)))

(defun gemini--note-published (_server method &rest params)
  "Note a server's message METHOD with PARAMS, if that is about diagnostics."
  (when-let* (((eq method 'textDocument/publishDiagnostics))
              (path (url-unhex-string (string-remove-prefix "file://" (plist-get params :uri)))))
    (dolist (buffer (buffer-list))
      (with-current-buffer buffer
        (when (and buffer-file-name
                   (member (decode-coding-string path 'utf-8)
                           (mapcar #'file-local-name (list buffer-file-name (gemini--true-name)))))
          (setq gemini--published-tick (buffer-chars-modified-tick)))))))

(defun gemini--diagnostics ()
  "Return the current buffer's diagnostics, each (LINE SEVERITY TEXT)."
  (append
   (when (bound-and-true-p flymake-mode)
     (save-restriction
       (widen)
       (mapcar (lambda (found)
                 (list (line-number-at-pos (min (point-max) (flymake-diagnostic-beg found)))
                       (string-remove-prefix ":" (format "%s" (flymake-diagnostic-type found)))
                       (flymake-diagnostic-text found)))
               (flymake-diagnostics))))
   (mapcar (lambda (found)
             (list (flycheck-error-line found) (flycheck-error-level found)
                   (flycheck-error-message found)))
           (bound-and-true-p flycheck-current-errors))))

(defun gemini--run-checkers ()
  "Have this buffer checked, and return `done', `waiting' or nil for no checker."
  (let ((tick (buffer-chars-modified-tick))
        (flymake (bound-and-true-p flymake-mode))
        (flycheck (bound-and-true-p flycheck-mode)))
    (unless (eql gemini--checked-tick tick)
      (setq gemini--checked-tick tick)
      (when flymake (flymake-start))
      (when flycheck (flycheck-buffer)))
    (let ((running (and flymake
                        (seq-difference (flymake-running-backends) (flymake-disabled-backends))))
          (status (and flycheck (bound-and-true-p flycheck-last-status-change))))
      (cond ((or (eq status 'running)
                 (and running (seq-difference running (flymake-reporting-backends)))
                 (and (fboundp 'eglot-managed-p) (eglot-managed-p)
                      (not (eql gemini--published-tick tick))))
             'waiting)
            ((or running (eq status 'finished)) 'done)))))

(defun gemini-api-diagnostics (&optional file)
  "Return what Flymake and Flycheck say of FILE, or of all open files."
  (let* ((root default-directory)
         (is-new (and file (not (file-exists-p file)) (not (find-buffer-visiting file))))
         (buffers (cond (is-new nil) (file (list (gemini--api-buffer file)))
                        (t (gemini--buffers-in root))))
         (checkers (seq-mapcat #'gemini--list-checkers
                               (if is-new (gemini--buffers-like file root) buffers)))
         (states (mapcar (lambda (buffer)
                           (with-current-buffer buffer
                             (and (not (gemini--secret-p)) (gemini--run-checkers))))
                         buffers))
         (describe (lambda (buffer state)
                     (with-current-buffer buffer
                       (gemini--describe-diagnostics (file-relative-name (gemini--true-name) root)
                                                     state)))))
    (when (and (memq 'waiting states) (gemini--may-retry-p)) (signal 'gemini-not-yet nil))
    (concat (gemini--join-lines (apply #'append (seq-mapn describe buffers states))
                                (if is-new "The user has no such file yet." "No file is open."))
            "\nThis is about the user's text, without your proposals."
            (and checkers (format "\nEmacs checks such a file with: %s."
                                  (string-join (delete-dups checkers) ", "))))))

(defun gemini--buffers-like (file root)
  "Return the buffers of ROOT whose files have the ending of FILE."
  (seq-filter (lambda (buffer) (equal (file-name-extension (buffer-file-name buffer))
                                      (file-name-extension file)))
              (gemini--buffers-in root)))

(defun gemini--list-checkers (buffer)
  "Return the names of the programs, or else the backends, that check BUFFER."
  (with-current-buffer buffer
    (let ((name-backend
           (lambda (backend)
             (pcase backend
               ('eglot-flymake-backend
                (when-let* ((server (eglot-current-server))
                            (process (get-process (jsonrpc-name server))))
                  (file-name-nondirectory (or (car (process-command process)) "Eglot"))))
               ('python-flymake (car (bound-and-true-p python-flymake-command)))
               (_ backend)))))
      (mapcar (lambda (name) (format "%s" name))
              (remq nil `(,@(and (local-variable-p 'flymake-diagnostic-functions)
                                 (mapcar name-backend (remq t flymake-diagnostic-functions)))
                          ,(and (bound-and-true-p flycheck-mode)
                                (flycheck-get-checker-for-buffer))))))))

(defun gemini--describe-diagnostics (name state)
  "Return the lines for this buffer, called NAME, whose check is in STATE."
  (let ((found (and state (mapcar (lambda (one) (apply #'format "%s:%s: %s: %s" name one))
                                  (seq-sort-by #'car #'< (gemini--diagnostics))))))
    (pcase state
      ('done (or found (list (format "%s: checked, and there are none" name))))
      ('waiting (cons (format "%s: not checked, since its checker has not answered%s" name
                              (if found "; these may be old" ""))
                      found))
      (_ (list (format "%s: not checked, since no checker is on for it" name))))))

;;;; Emacs itself

(defun gemini--known-symbol (name)
  "Return the function or variable called NAME, or signal an error."
  (let ((symbol (intern-soft name)))
    (unless (and symbol (or (fboundp symbol) (boundp symbol) (get symbol 'variable-documentation)))
      (user-error "Emacs %s has no function or variable %s, or has not loaded it" emacs-version
                  name))
    symbol))

(defun gemini-api-describe (name)
  "Return the documentation of the function and of the variable called NAME."
  (let* ((symbol (gemini--known-symbol name))
         (obsolete (lambda (property)
                     (when-let* ((info (get symbol property)))
                       (format " (obsolete since %s: %s)" (car (last info)) (car info))))))
    (concat
     (when (fboundp symbol)
       ;; Unless it is raw, a docstring's key names would load their keymaps.
       (let* ((text (documentation symbol 'raw))
              (usage (help-split-fundoc text symbol)))
         (format "%s %s%s\n%s\n\n" (if (macrop symbol) "Macro" "Function")
                 (or (car usage) (cons symbol (help-function-arglist symbol 'preserve-names)))
                 (or (funcall obsolete 'byte-obsolete-info) "")
                 (or (if usage (cdr usage) text) "It is not documented."))))
     (when (or (boundp symbol) (get symbol 'variable-documentation))
       (format "Variable %s%s\n%s\n" symbol (or (funcall obsolete 'byte-obsolete-variable) "")
               (or (documentation-property symbol 'variable-documentation 'raw)
                   "It is not documented."))))))

(defun gemini--library-file-p (file)
  "Return non-nil if FILE is of Emacs or of an installed package."
  (let ((true (file-truename file)))
    (and (not (member true (mapcar #'file-truename (delq nil (list user-init-file early-init-file
                                                                   custom-file)))))
         (or (file-in-directory-p true (file-name-directory (locate-library "subr")))
             (string-match-p "/\\(site-lisp\\|elpa[^/]*\\|straight\\|elpaca\\)/.*/" true)))))

(defun gemini--search-definition (symbol)
  "Search this buffer for the definition of SYMBOL, and set the match data."
  (require 'find-func)
  (let ((name (regexp-quote (symbol-name symbol))))
    (seq-some (lambda (regexp) (re-search-forward (format regexp name) nil t))
              ;; Emacs's own patterns know only some definers, and not even `cl-defun'.
              (list (if (fboundp symbol) find-function-regexp find-variable-regexp)
                    "^[ \t]*([^ \n]*def[^ \n]*[ \t\n]+['(]?%s\\_>"))))

(defun gemini-api-source (name)
  "Return the definition of the function, or else the variable, called NAME."
  (let* ((symbol (gemini--known-symbol name))
         (library (or (symbol-file symbol (if (fboundp symbol) 'defun 'defvar))
                      (user-error "%s is written in C, or was not defined in a file" name)))
         (file (locate-file (file-name-sans-extension (string-remove-suffix ".gz" library))
                            load-path '(".el" ".el.gz"))))
    (cond ((not file) (user-error "The source of %s is not installed" name))
          ((file-in-directory-p file default-directory)
           (format "It is in the project's %s." (file-relative-name (file-truename file))))
          ((not (gemini--library-file-p file))
           (user-error "%s is of the user's own set-up, which is private" name))
          (t (with-temp-buffer
               (let ((inhibit-message t)) (insert-file-contents file))
               (with-syntax-table emacs-lisp-mode-syntax-table
                 (unless (gemini--search-definition symbol)
                   (user-error "%s is made by a macro in %s" name (file-name-nondirectory file)))
                 (goto-char (match-beginning 0))
                 (let ((parse-sexp-ignore-comments t))
                   (format ";; In %s\n%s" (file-name-nondirectory file)
                           (buffer-substring (point) (scan-sexps (point) 1))))))))))

(defun gemini-api-info (manual &optional topic)
  "Return the node of MANUAL that is called TOPIC, or that its index has for it."
  (require 'info)
  ;; A name with a folder, or a node in parentheses, would have Info read any file.
  (unless (and (string-match-p "\\`[[:alnum:]][[:alnum:]_+.-]*\\'" manual)
               (not (string-match-p "\\`[[:space:]]*(" (or topic ""))))
    (user-error "Give the name of a manual, such as elisp, and of a node or a topic"))
  (let ((Info-history-list nil)
        (Info-selection-hook nil)
        (inhibit-message t))
    (with-temp-buffer
      ;; Info would also look for the manual in the current folder.
      (setq default-directory data-directory)
      (delay-mode-hooks (Info-mode))
      (Info-find-node manual "Top" 'no-going-back)
      (when topic
        (condition-case nil
            (Info-find-node manual topic 'no-going-back)
          (user-error (Info-find-node manual "Top" 'no-going-back) (Info-index topic))))
      (buffer-substring-no-properties (point-min) (point-max)))))

(provide 'gemini-api)
;;; gemini-api.el ends here
