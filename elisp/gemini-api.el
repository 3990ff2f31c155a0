;;; gemini-api.el --- What the agent may ask of Emacs  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A command from the agent is data.  It is read without being evaluated, looked
;; up in `gemini-api-commands', and its arguments are checked against their types
;; before any function sees them.  No command selects a window or moves point.
;; Those that show something are here, and those that look are in gemini-lookup.el.
;;
;; Commands run in a timer, which holds up the user.  So one that lacks its
;; answer signals `gemini-not-yet', and is run again in a moment.

;;; Code:

(require 'compile)
(require 'gemini-buffers)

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

(provide 'gemini-api)
;;; gemini-api.el ends here
